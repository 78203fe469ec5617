"""SCPI instruments and Python callables."""

from pathlib import Path

import pytest

from phasectl import Bench, BenchError, InputError, load_config
from phasectl.hardware.receivers.scpi.receiver import ScpiReceiver
from phasectl_drivers.emulators.serve import DeviceServer
from support import ANY_PORT, free_port, simulation

SCENE = {"simulation": {"channel": "fixed", "az_deg": 22, "el_deg": -30, "snr_db": 30}}


class Instrument:
    """Answers any unknown query with `read()`. If that gives a list, the reply is late, even across connections."""

    def __init__(self, read):
        self.read, self.heard, self._pending, self._late, self._error = read, [], b"", [], "0"

    def feed(self, data):
        *lines, self._pending = (self._pending + data).split(b"\n")
        replies = []
        for line in map(bytes.decode, lines):
            self.heard.append(line)
            if "?" in line:
                replies, self._late = replies + self._late, []
            if line == "*IDN?":
                replies.append("Loopback,Sensor,1,1.0")
            elif line == "SYST:ERR?":
                replies.append(f'{self._error},"see the manual"')
            elif "?" in line:
                value = self.read()
                (self._late if isinstance(value, list) else replies).append(str(value).strip("[]"))
            elif line == "BAD":
                self._error = "-113"
        return "".join(f"{reply}\r\n" for reply in replies).encode()


def serve(cleanup, read):
    instrument = Instrument(read)
    return instrument, int(cleanup(DeviceServer(instrument)).url.rpartition(":")[2])


@pytest.mark.parametrize("link", ["tcp", "visa"])
@pytest.mark.parametrize("preset", ["nrp", "rs_analyzer"])
def test_a_sweep_closed_through_an_instrument_on_the_simulated_air(cleanup, link, preset):
    def read():
        power_dbm = simulation(bench).air.measure({}).power_db - 80
        return f"{10 ** (power_dbm / 10) / 1e3:.6E},0" if preset == "nrp" else power_dbm

    instrument, port = serve(cleanup, read)
    where = {"host": "127.0.0.1", "port": port} if link == "tcp" else {"resource": f"TCPIP::127.0.0.1::{port}::SOCKET"}
    with Bench(
        load_config(None, SCENE | {"receiver": {"type": "scpi", "preset": preset, "timeout_s": 30, **where}})
    ) as bench:
        first, second = bench.sweep(), bench.sweep()
    with Bench(load_config(None, SCENE)) as direct:
        assert first.power_db == pytest.approx(direct.sweep().power_db - 80, abs=1e-4)
    assert (first.beam, second.beam, first.warnings) == (20, 20, [])
    assert instrument.heard.count("INIT:CONT OFF") == 1
    assert any(line.endswith(" 28000000000") for line in instrument.heard)


def meter(cleanup, replies, **settings):
    _, port = serve(cleanup, iter(replies).__next__)
    settings = {"host": "127.0.0.1", "port": port, "query": "READ?", "unit": "W", "timeout_s": 30} | settings
    return cleanup(ScpiReceiver(**settings).meter(1e9))


def test_watts_and_overload_values(cleanup):
    sensor = meter(cleanup, ["1E-6", "-2E-12", "9.9E37", "-9.9E37", "9.91E37", "NAN", "-35.2", "volts"])
    assert [str(sensor.measure({}).power_db) for _ in range(6)] == ["-30.0", "-200.0", "nan", "nan", "nan", "nan"]
    for remedy in ("unit to dBm", "must give a number"):
        with pytest.raises(BenchError, match=remedy):
            sensor.measure({})


def test_a_late_reply_never_answers_the_next_query(cleanup):
    sensor = meter(cleanup, [[1.0], 1e-3], timeout_s=1.5)
    with pytest.raises(BenchError, match=r"raise receiver\.timeout_s"):
        sensor.measure({})
    assert sensor.measure({}).power_db == 0


def test_a_refused_setup_command_and_an_absent_instrument(cleanup, cli):
    with pytest.raises(BenchError, match="refused 'BAD': -113"):
        meter(cleanup, [], setup=("BAD",)).measure({})
    ran = cli(f"sweep receiver.type=scpi receiver.preset=nrp receiver.host=127.0.0.1 receiver.port={free_port()}")
    assert (ran.status, "check its address" in ran.err) == (1, True)


@pytest.mark.parametrize("settings", [{}, {"preset": "nrp", "setup": ["*OPC?"]}, {"preset": "nrp", "query": "A?\nB"}])
def test_scpi_settings_that_could_put_replies_out_of_step_are_refused(settings):
    with pytest.raises(InputError, match="receiver"):
        load_config(None, {"receiver": {"type": "scpi", "host": "127.0.0.1", **settings}})


def test_a_callable_with_discard_and_average():
    test_for_lag = [99.0, 17.4, 17.4, 99.0, 0.0, 0.0, 99.0, 17.4, 17.4]
    values = iter([99.0, 10.0, 20.0, 99.0, 0.0, 0.0, 99.0, 17.4, 17.4, *test_for_lag])
    with Bench(load_config(None, {"codebook.beams": [2, 1]}), receiver=values.__next__) as bench:
        result = bench.sweep(discard=1, average=2, verify=False)
    assert (result.beam, result.probes, result.warnings) == (0, 18, [])
    assert result.power_db == pytest.approx(17.404, abs=1e-3)  # the mean of 10 and 100
    assert [reading.stage for reading in result.readings[:3]] == ["discard", "sweep", "sweep"]


def test_index_feedback_discards_and_averages_alike(cli):
    command = "sweep --repeat 5 --json simulation.lag_readings=1 sounding.discard=1 sounding.average=3"
    by_power, by_index = cli(command, "sounding.verify=false").objects, cli(command, "sounding.feedback=index").objects
    by_power[0]["probes"] -= 3 * (1 + 3)  # Only a controller that sees powers tests for lag, with three beams.
    assert [(run["beam"], run["probes"]) for run in by_power] == [(run["beam"], run["probes"]) for run in by_index]


@pytest.mark.parametrize(
    ("function", "cause"), [(lambda: "3 dB", "return the power in dB"), (lambda: 1 / 0, "ZeroDivision")]
)
def test_a_callable_that_fails_fails_the_sweep(function, cause):
    with Bench(receiver=function) as bench, pytest.raises(BenchError, match=cause):
        bench.sweep()


def test_a_function_from_the_config_directly_and_behind_phasectl_receiver(cli, service):
    Path("lab.py").write_text(
        "import itertools\ncount = itertools.count()\nread = lambda: 9j if next(count) in (5, 32) else 0.1 + 0j"
    )
    function = "receiver.type=python receiver.file=lab.py receiver.function=read"
    direct = cli("sweep --json receiver.coherent=true", function).json
    _, at = service(f"receiver --bind {ANY_PORT}", function)
    served = cli(f"sweep --json receiver.type=zmq receiver.timeout_s=30 receiver.endpoint={at['receiver']}").json
    assert (direct["beam"], served["beam"], direct["power_db"]) == (5, 5, pytest.approx(19.085, abs=1e-3))
    assert "has no function other" in cli("sweep", function, "receiver.function=other").err
