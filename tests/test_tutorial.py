from phasectl.cli.main import run
from tutorial import PAGE, followed, steady


def test_the_tutorials_commands_print_what_it_shows(capsys):
    def printed_by(words):
        run(words)
        return "".join(capsys.readouterr())

    page = PAGE.read_text(encoding="utf-8")
    assert page.count("\n$ phasectl") >= 10
    assert steady(followed(page, printed_by)) == steady(page), "if the change is wanted, run tests/tutorial.py"
