"""Instruments that do not all speak alike."""

import cmath
import math
import os

import numpy as np
import pytest
from mock_instruments import Meter, NetworkAnalyzer, PowerSensor, SpectrumAnalyzer, TcpServer

from phasectl import Bench, BenchError, InputError, load_config
from phasectl_drivers.emulators.serve import PtyServer
from support import simulation

LEVELS = ["-41.5", "-20.25", "-33.0"]
LEVELS_DBM = [-41.5, -20.25, -33.0]
SILENCE_S = 1.5  # the timeout of the tests in which a query goes unanswered


def open_meter(cleanup, **settings):
    if "preset" not in settings:
        settings = {"query": "READ?", "unit": "dBm"} | settings
    config = load_config(None, {"receiver": {"type": "scpi", "timeout_s": 30, **settings}})
    return cleanup(config.receiver.meter(28e9))


@pytest.fixture
def connect(cleanup):
    """Serve an instrument on TCP, and return phasectl's meter for it."""

    def meter_for(instrument, **settings):
        return open_meter(cleanup, host="127.0.0.1", port=cleanup(TcpServer(instrument)).port, **settings)

    return meter_for


def read(meter, count=3):
    """Return the powers of some readings, and the codes of their warnings."""
    samples = [meter.measure({}) for _ in range(count)]
    codes = {sample.warning.code for sample in samples if sample.warning}
    return pytest.approx([sample.power_db for sample in samples], abs=1e-3, nan_ok=True), codes


@pytest.mark.parametrize(
    "habits",
    [
        {"reply_end": "\r"},
        {"reply_end": "\r\n"},
        {"reply_end": "\0"},
        {"reply_end": "\n\0"},
        {"reply_end": "\n\n"},
        {"greeting": "Welcome\r\nFirmware 2.1\r\n5025\r\n\r\n"},
        {"greeting": "\xff\xfb\x01\xff\xfb\x03"},
        {"prompt": "SCPI> "},
        {"prompt": ">"},
        {"prompt": "meter:~$ ", "echoes": True, "greeting": "Hello\n"},
        {"echoes": True},
        {"acknowledgement": ""},
        {"acknowledgement": "OK"},
        {"acknowledgement": "1"},
        {"trailer": "OK"},
        {"identity": "Model 4232"},
        {"identity": "MAKER,437B,,2.0"},
        {"errors": "+0"},
    ],
    ids=repr,
)
def test_an_instruments_habits_need_no_setting(connect, habits):
    meter = connect(Meter(LEVELS, **habits), setup=["AVER OFF", "RANGE 2"], before_reading=["INIT"])
    assert read(meter) == (LEVELS_DBM, set())


@pytest.mark.parametrize("trailer", ["0", "-99.5", "TEMP 35.2", "UNCAL", '-222,"Data out of range"'])
def test_a_late_second_line_does_not_shift_the_readings(connect, trailer):
    assert read(connect(Meter(LEVELS, trailer=trailer))) == (LEVELS_DBM, {"unasked_lines"})


@pytest.mark.parametrize("identify_query", ["*IDN?", None])
@pytest.mark.parametrize("first", ["0", "TEMP 35.2", "Measuring", "2.8E10"])
def test_a_line_before_the_reading_is_not_taken_for_it(connect, first, identify_query):
    meter = connect(Meter(f"{first}\n{level}" for level in LEVELS), identify_query=identify_query)
    assert read(meter) == (LEVELS_DBM, {"unasked_lines"})


def test_a_reading_sent_unasked_is_dropped_with_a_warning(cleanup):
    server = cleanup(TcpServer(Meter(LEVELS)))
    meter = open_meter(cleanup, host="127.0.0.1", port=server.port)
    meter.measure({})
    server.say_unasked(b"-1.0\n")
    assert read(meter, 2) == (LEVELS_DBM[1:], {"unasked_lines"})


def test_a_free_running_meter_is_refused(connect):
    with pytest.raises(BenchError, match="not asked for"):
        connect(Meter(LEVELS, greeting="-30.5\n" * 50)).measure({})


@pytest.mark.parametrize(
    ("reply", "settings", "power_dbm", "codes"),
    [
        ("1,9800E-06", {"unit": "W"}, -27.033, {"decimal_comma"}),
        ("1,9800E-06", {"unit": "W", "decimal_comma": True}, -27.033, set()),
        ("0,1,9800E-06", {"unit": "W"}, -27.033, {"decimal_comma", "partial_reply"}),
        ("-35,25", {}, -35.25, {"decimal_comma"}),
        ("-35,25", {"decimal_comma": False}, -35, {"partial_reply"}),
        ("0;-35,25", {"decimal_comma": True, "field": 1}, -35.25, set()),
        ("-35.25,0", {}, -35.25, {"partial_reply"}),
        ("-35.25,OK", {}, -35.25, {"partial_reply"}),
        ("-35.25,-12.5", {}, -35.25, {"partial_reply"}),
        ("-35.25,-12.5", {"field": 1}, -12.5, set()),
        ("0,-35.25", {}, -35.25, {"partial_reply"}),
        ("+2.8E+10,-35.25", {}, -35.25, {"partial_reply"}),
        ("28.0 GHz\t-35.25 dBm", {}, -35.25, {"partial_reply"}),
        ("1;-35.25", {}, -35.25, {"partial_reply"}),
        ("9.9E37,-35.25", {}, math.nan, {"partial_reply"}),
        (":MEAS:POW -35.25", {}, -35.25, {"partial_reply"}),
        ("CH1=-35.25", {"field": 0}, -35.25, set()),
        ("- 35.25 DBM", {}, -35.25, set()),
        ("-35.25,dBm", {}, -35.25, set()),
        ("-35.25dBm", {"unit": "W"}, -35.25, {"unit_mismatch"}),
        ("-65.25 dBW", {}, -35.25, {"unit_mismatch"}),
        ("2 mW", {}, 3.010, {"unit_mismatch"}),
        ("500 \xb5W", {"unit": "mW"}, -3.010, set()),
        ("[-35.25]", {}, -35.25, set()),
        ("[2.8e+10,-35.25,0]", {"field": 1}, -35.25, set()),
        ("TRACE=(2.8e+10, -35.25)", {"field": 1}, -35.25, set()),
        ('{"hz": 2.8e10, "dbm": -35.25}', {"field": 1}, -35.25, set()),
        ("[2.8e+10,-35.25]", {}, -35.25, {"partial_reply"}),
        ("POW(1) (2) -35.25", {"field": 0}, -35.25, set()),
        ("20nW", {"unit": "W"}, -46.990, set()),
    ],
)
def test_no_part_of_a_reply_is_dropped_in_silence(connect, reply, settings, power_dbm, codes):
    assert read(connect(Meter([reply] * 2), **settings), 2) == ([power_dbm] * 2, codes)


def test_every_beam_is_read_from_the_same_field(connect):
    assert read(connect(Meter(["-1.5,25.5", "0,25.5"])), 2) == ([-1.5, 0], {"partial_reply"})


@pytest.mark.parametrize(
    ("reply", "settings", "remedy"),
    [
        ("#14\x0a\x31\x00\xc2", {}, "FORM ASC"),
        ("71.5 dBuV", {}, "must give a number"),
        ('-113,"Undefined header"', {}, "must give a number"),
        ("<-70.0", {}, "must give a number"),
        ("-35.25", {"field": 1}, "receiver.field"),
        ("28 GHz,-35.25", {"field": 0}, "not a power"),
        ("[2.8e+10,0.1,0.2]", {"unit": "complex"}, "receiver.field"),
        ("0.1,0.2,0.3,0.4", {"unit": "complex"}, "one point"),
    ],
)
def test_a_reply_that_is_no_reading_is_refused(connect, reply, settings, remedy):
    with pytest.raises(BenchError, match=remedy):
        connect(Meter([reply]), **settings).measure({})


def test_a_meter_with_no_identity_no_error_queue_and_no_question_mark(connect):
    instrument = Meter(LEVELS, query="TR1", identity=None, errors=None, greeting="Old meter\n")
    meter = connect(instrument, query="TR1", setup=["LG", "FM0"], timeout_s=SILENCE_S)
    assert read(meter) == (LEVELS_DBM, {"setup_unchecked"})
    assert instrument.heard.count("SYST:ERR?") == 1


def test_a_meter_can_be_spared_every_standard_command(connect):
    instrument = Meter(LEVELS, query="P", command_end="\r", reply_end="\x03")
    ends = {"write_termination": "CR", "read_termination": "etx"}
    meter = connect(instrument, query="P", identify_query=None, error_query=None, **ends)
    assert (read(meter), instrument.heard) == ((LEVELS_DBM, set()), ["P"] * 3)


def test_a_meter_that_waits_for_a_carriage_return_is_found(connect):
    meter = connect(Meter(LEVELS, command_end="\r", reply_end="\r"), timeout_s=SILENCE_S)
    assert read(meter) == (LEVELS_DBM, set())


def test_a_reply_that_never_ends_names_the_setting(connect):
    meter = connect(Meter(LEVELS, reply_end="!"), identify_query=None, timeout_s=SILENCE_S)
    with pytest.raises(BenchError, match=r"-41\.5!.*receiver\.read_termination"):
        meter.measure({})


def test_a_complaint_about_a_setup_command_is_passed_on(connect):
    meter = connect(Meter(LEVELS, acknowledgement="Unknown command"), setup=["AVRE 4"], error_query=None)
    assert read(meter) == (LEVELS_DBM, {"setup_refused"})


def test_commands_come_before_each_reading_and_their_answers_are_dropped(connect):
    instrument = Meter(LEVELS, acknowledgement="1")
    assert read(connect(instrument, before_reading=["INIT", "*OPC?"])) == (LEVELS_DBM, set())
    assert [line for line in instrument.heard if line not in ("*CLS", "*IDN?")] == ["INIT", "*OPC?", "READ?"] * 3


@pytest.mark.parametrize("unit", [{}, {"unit": "dBm"}])
def test_the_sensors_preset_undoes_what_its_last_user_left(connect, unit):
    assert read(connect(PowerSensor([2e-3, 1e-6, 1e-4]), preset="nrp", **unit)) == ([3.010, -30, -10], set())


@pytest.mark.parametrize(
    ("setup", "counts"), [([], [4, 4]), (["SENS:AVER:COUN 16"], [16, 16]), (["SENS:AVER:COUN:AUTO ON"], [1, 1024])]
)
def test_the_sensor_averages_a_weak_beam_no_longer_than_a_strong_one_unless_asked(connect, setup, counts):
    sensor = PowerSensor([2e-3, 1e-3 / 1024])
    assert read(connect(sensor, preset="nrp", setup=setup), 2) == ([3.010, -30.103], set())
    assert sensor.counts == counts


def test_a_sensor_that_lacks_an_optional_command_is_read_with_a_warning(connect):
    sensor = PowerSensor([2e-3, 1e-6, 1e-4])
    del sensor.state["UNIT:POW"]
    assert read(connect(sensor, preset="nrp")) == ([3.010, -30, -10], {"setup_refused"})


def test_the_analyzers_preset_undoes_what_its_last_user_left(connect):
    analyzer = SpectrumAnalyzer(LEVELS_DBM)
    assert (read(connect(analyzer, preset="rs_analyzer")), analyzer.sweeps) == ((LEVELS_DBM, set()), 3)


@pytest.mark.parametrize("family", ["pna", "znb"])
def test_s21_is_a_complex_reading(connect, family):
    analyzer = NetworkAnalyzer(family, iter([0.03 - 0.04j, complex(9.91e37, 9.91e37)]).__next__)
    meter = connect(analyzer, preset=family)
    assert meter.measure({}) == (pytest.approx(-26.021, abs=1e-3), 0.03 - 0.04j, None)
    assert math.isnan(meter.measure({}).power_db)
    assert analyzer.state["SENS:FREQ:CW"] == "28000000000"


def test_an_ignored_trigger_fails_the_sweep_and_the_next_one_sets_the_analyzer_up_again(connect):
    analyzer = NetworkAnalyzer("pna", lambda: 0.1)
    meter = connect(analyzer, preset="pna")
    assert read(meter, 1) == ([-20], set())
    analyzer.set("TRIG:SOUR", "IMM")  # somebody at the front panel
    meter.notify({"op": "begin"})
    analyzer.queue_error('+5,"Source unleveled"')
    with pytest.raises(BenchError, match=r"Init ignored.*not be of this beam"):
        meter.measure({})
    assert read(meter, 1) == ([-20], set())


def test_an_error_that_a_query_of_your_own_causes_is_a_warning(connect):
    query = "INIT;*WAI;:CALC:DATA? SDAT"
    meter = connect(NetworkAnalyzer("pna", lambda: 0.1), preset="pna", setup=["TRIG:SOUR IMM"], query=query)
    warning = meter.measure({}).warning
    assert (warning.code, "Init ignored" in warning.text) == ("instrument_error", True)


def test_the_error_queue_is_read_once_a_sweep_and_older_errors_do_not_count(connect):
    sensor = PowerSensor([1e-3] * 4)
    meter = connect(sensor, preset="nrp")
    meter.measure({})
    sensor.queue_error('-213,"Init ignored"')
    sensor.heard.clear()
    meter.notify({"op": "begin"})
    assert (read(meter), sensor.heard.count("SYST:ERR?")) == (([0] * 3, set()), 1)


@pytest.mark.parametrize("reply", ["[2.8e+10,0.03,-0.04]", "[2.8e+10,0.03,-0.04],[2.9e+10,0.5,0.5]"])
def test_a_point_in_brackets(connect, reply):
    assert connect(Meter([reply]), unit="complex", field=1).measure({})[1:] == (0.03 - 0.04j, None)


def test_a_marker_in_db_does_not_pass_for_s21(connect):
    assert read(connect(Meter(["-35.25,0.0"]), unit="complex"), 1)[1] == {"unit_mismatch"}


def test_a_coherent_sweep_through_a_network_analyzer(cleanup):
    def s21():
        """The receiver is where sin(az) is 1/4, behind a cable. Weights are lags, and S21 is a lead."""
        lags = simulation(bench).radiated()
        return cmath.rect(0.005, 1) * (lags.conj() @ np.exp(0.25j * np.pi * np.arange(4)))

    port = cleanup(TcpServer(NetworkAnalyzer("pna", s21))).port
    receiver = {"type": "scpi", "host": "127.0.0.1", "port": port, "preset": "pna", "coherent": True, "timeout_s": 30}
    line = {"array": {"columns": 4, "rows": 1, "rf_chains": 1}, "codebook": {"method": "steering", "beams": 4}}
    with Bench(load_config(None, line | {"receiver": receiver})) as bench:
        result = bench.sweep(average=2)
    assert (result.beam, result.power_db, result.warnings) == (2, pytest.approx(-40, abs=0.05), [])


@pytest.mark.skipif(os.name != "posix", reason="needs a pty")
def test_a_serial_port_gets_its_settings_through_pyvisa(cleanup):
    import termios

    port = cleanup(PtyServer(Meter(LEVELS, echoes=True, reply_end="\r")))
    meter = open_meter(cleanup, resource=f"ASRL{port.url}::INSTR", baud=57600, stop_bits=2, flow_control="xon_xoff")
    assert read(meter) == (LEVELS_DBM, set())
    descriptor = os.open(port.url, os.O_RDONLY | os.O_NOCTTY)
    input_flags, _, control_flags, _, _, speed, _ = termios.tcgetattr(descriptor)
    os.close(descriptor)
    assert speed == termios.B57600
    assert control_flags & termios.CSTOPB
    assert input_flags & termios.IXON


def test_a_visa_socket_that_its_peer_closes_is_an_error(cleanup):
    meter = open_meter(cleanup, resource=f"TCPIP::127.0.0.1::{cleanup(TcpServer(None)).port}::SOCKET")
    with pytest.raises(BenchError, match="check its address"):
        meter.measure({})


@pytest.mark.parametrize("identity", [{}, {"identity": None}])
def test_a_resource_that_is_read_message_by_message(cleanup, mocker, identity):
    """An alias reaches the path that GPIB and USB take, here with real PyVISA on a socket."""
    import pyvisa

    port = cleanup(TcpServer(Meter(LEVELS, **identity))).port
    resource = pyvisa.ResourceManager("@py").open_resource(f"TCPIP::127.0.0.1::{port}::SOCKET")
    mocker.patch("pyvisa.ResourceManager.open_resource", return_value=resource)
    clear = mocker.spy(resource, "clear")
    meter = open_meter(cleanup, resource="sensor", setup=["AVER OFF"], timeout_s=SILENCE_S)
    assert (read(meter), clear.call_count) == ((LEVELS_DBM, set()), 0)


@pytest.mark.parametrize(
    ("settings", "key"),
    [({"baud": 9600}, "baud"), ({"write_termination": "enter"}, "write_termination"), ({"query": "A?;B?"}, "field")],
)
def test_settings_that_cannot_work_are_refused(cleanup, settings, key):
    with pytest.raises(InputError, match=rf"receiver\.{key}"):
        open_meter(cleanup, host="127.0.0.1", **settings)
