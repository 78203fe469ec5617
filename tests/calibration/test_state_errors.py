from pathlib import Path

import pytest


def printed(cli, table, *more):
    Path("table.csv").write_text(table)
    return cli("states table.csv -o states.json", *more)


def test_the_errors_of_a_table_by_hand(cli):
    # The phase errors are 10, 14, 6 and 10, whose mean is 10. The gaps are 94, 82, 94 and 90.
    table = "word,lag_deg,gain_db\n0,10,-5\n1,104,-6\n2,186,-5\n3,280,-8\n"
    found = printed(cli, table, "--json").json
    assert found["rms_phase_error_deg"] == pytest.approx((32 / 4) ** 0.5)
    assert found["rms_gain_error_db"] == pytest.approx((6 / 4) ** 0.5)
    assert found["rms_nearest_error_deg"] == pytest.approx(((94**3 + 82**3 + 94**3 + 90**3) / 12 / 360) ** 0.5)
    assert found["ideal_nearest_error_deg"] == pytest.approx(25.98, abs=0.005)
    assert "steps of 90 deg, mean removed: phase 2.83 deg, gain 1.22 dB" in printed(cli, table).out


@pytest.mark.parametrize("column", ["lag_deg", "lead_deg"])
def test_neither_the_sense_nor_an_offset_across_180_degrees_is_an_error(cli, column):
    found = printed(cli, f"word,{column}\n0,179\n1,-89\n2,-1\n3,91\n", "--json").json
    assert (found["rms_phase_error_deg"], found["rms_gain_error_db"]) == (pytest.approx(1), None)


def test_states_out_of_order_cost_nothing_once_the_nearest_is_chosen(cli):
    found = printed(cli, "word,lag_deg\n0,0\n1,180\n2,90\n3,270\n", "--json").json
    assert found["rms_phase_error_deg"] == pytest.approx(90 / 2**0.5)
    assert found["rms_nearest_error_deg"] == pytest.approx(found["ideal_nearest_error_deg"])


def test_a_missing_state_leaves_the_others_their_ideal_phases(cli):
    found = printed(cli, "word,lag_deg\n0,0\n1,90\n3,270\n", "--json").json
    assert found["rms_phase_error_deg"] == pytest.approx(0, abs=1e-9)
    assert found["rms_nearest_error_deg"] == pytest.approx(((2 * 90**3 + 180**3) / 4320) ** 0.5)
