"""Two commands never write one experiment's files at once."""

from pathlib import Path

from experiments import ALONE, table, write_plan

from phasectl.experiment.lock import sole_writer


def test_a_second_command_is_refused_until_the_first_has_ended(cli):
    write_plan({"simulation.snr_db": [10, 20]})
    with sole_writer(Path("out.csv")):
        for command in (ALONE, f"{ALONE} --restart"):
            refused = cli(command)
            assert (refused.status, "another experiment is writing out.csv" in refused.err) == (2, True)
        assert [path.name for path in Path().glob("out.*")] == ["out.csv.journal-lock"]
    assert not list(Path().glob("out.*"))

    Path("out.csv.journal-lock").touch()  # as a kill leaves it
    assert (cli(ALONE).status, len(table())) == (0, 2)
    assert sorted(path.name for path in Path().glob("out.*")) == ["out.csv", "out.csv.journal", "out.png"]
