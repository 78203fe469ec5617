"""Each bridge against literal bytes, and each emulator against a client that we did not write."""

import errno
import itertools
import os
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
import spidriver
from pyftdi.ftdi import Ftdi
from pyftdi.spi import SpiController

from phasectl import Bench, BenchError, InputError, load_config
from phasectl.bench.ends.devices import simulated_world
from phasectl_drivers.bridges import spidev
from phasectl_drivers.bridges.ftdi import FtdiSettings
from phasectl_drivers.bridges.serprog import SerprogSettings
from phasectl_drivers.bridges.spidriver import SpidriverSettings
from phasectl_drivers.emulators.ftdi import FtdiEmulator
from phasectl_drivers.emulators.serprog import SerprogEmulator
from phasectl_drivers.emulators.serve import PtyServer
from phasectl_drivers.emulators.spidev import SpidevEmulator
from phasectl_drivers.emulators.spidriver import SpidriverEmulator
from phasectl_drivers.emulators.target import Target
from phasectl_drivers.spi import Bus, Frame
from support import SIM_ON_ANY_PORTS, need, simulation

BUS, LOAD = Bus(0, 1e6, 1, 3), Frame(bytes.fromhex("002801"))
SERIAL = ["phasectl", "serprog", "spidriver"]
BRIDGES = {name: {"type": name, "port": "emulated"} for name in SERIAL}
BRIDGES |= {"ftdi": {"type": "ftdi"}, "spidev": {"type": "spidev", "devices": ["a", "b"]}}
CHIPS = {name: {"type": "shift_register", "chip": name} for name in ("maps010164", "maps010144", "pe44820")}
CHIPS |= {
    "own": {"type": "shift_register", "word_bits": 5, "bit_order": "lsb_first", "pad_after_bits": 2},
    "adar1000": {"type": "adar1000", "phase_sense": "lead"},
    "adar1000-tx": {"type": "adar1000", "mode": "tx", "beam_ram": False, "bias": {"pa_off_v": -2, "pa_on_v": -1}},
}
SCENE = {
    "array": {"columns": 6, "rows": 4, "rf_chains": 1, "phase_bits": 4},
    "codebook": {"method": "steering", "beams": [6, 3]},
    "simulation": {"channel": "fixed", "az_deg": 33, "el_deg": -28, "snr_db": 40},
}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a pty")


class Flash(Target):
    """Keeps its frames, and answers a JEDEC ID request as a W25Q80 does."""

    def __init__(self, mode=0):
        super().__init__(mode)
        self.frames = []

    def _begin(self, line):
        self.frames.append((line, ""))

    def _clock(self, line, data, bits):
        start = len(self.frames[-1][1]) // 8
        self.frames[-1] = (line, self.frames[-1][1] + "".join(f"{byte:08b}" for byte in data)[:bits])
        answer = b"\xff\xef\x40\x14" if self.frames[-1][1].startswith("10011111") else b""
        return answer.ljust(start + len(data), b"\0")[start : start + len(data)]

    def _end(self, line):
        pass

    def outputs(self):
        raise NotImplementedError


LOADED = (0, "000000000010100000000001")


def config(chip, bridge, **more):
    return load_config(None, SCENE | {"board": CHIPS[chip] | {"bridge": bridge}} | more)


def emulated(chip, bridge, **more):
    return Bench(config(chip, BRIDGES[bridge], **{"simulation.emulate": True}, **more))


@pytest.mark.parametrize(("chip", "bridge"), list(itertools.product(CHIPS, BRIDGES)))
@pytest.mark.usefixtures("virtual_clock")
def test_a_sweep_through_each_chip_and_bridge(chip, bridge):
    with emulated(chip, bridge) as bench:
        world = simulation(bench)
        assert not world.radiated().any()
        result = bench.sweep()
        assert (result.beam, result.warnings) == (4 * 3 + 0, [])
        assert world.radiated() == pytest.approx(bench.codebook.weights[12])
        assert bench.check(elements=False).ok
        assert not world.targets[0].violations


@pytest.mark.parametrize(
    ("bridge", "transfers"), [("serprog", 26), ("spidriver", 1), ("ftdi", 1), ("spidev", 2), ("phasectl", 1)]
)
def test_a_beam_takes_as_few_transfers_as_the_bridge_allows(mocker, bridge, transfers):
    with emulated("pe44820", bridge) as bench:
        bench.steer(0, 0)
        method = {"ftdi": "write_data", "spidev": "ioctl"}.get(bridge, "feed")
        calls = mocker.spy(simulation(bench).devices[0], method)
        bench._controller._ends.tx.devices.board.apply(bench.codebook.words[0])
        assert calls.call_count == transfers  # 24 frames, on two chip selects


@pytest.mark.parametrize(
    ("bridge", "board", "cause"),
    [
        ("serprog", {"spi_mode": 3}, "cannot do SPI mode 3"),
        ("ftdi", {"spi_mode": 1}, "only 0, 2"),
        ("serprog", {"latch": "pulse"}, "no latch line"),
        ("ftdi", {"latch": "select", "chips_per_select": 4}, "6 chip selects"),
        ("spidriver", {"latch": "select", "chips_per_select": 8}, "3 chip selects"),
        ("spidriver", {"clock_hz": 1e5}, "too slow"),
        ("serprog", {"pad_before_bits": 64, "pad_after_bits": 64}, "frames of 399 bytes"),
    ],
)
def test_what_a_bridge_cannot_do_is_refused(bridge, board, cause):
    overrides = {f"board.{key}": value for key, value in board.items()}
    with pytest.raises(InputError, match=cause), emulated("own", bridge, **overrides) as bench:
        bench.steer(0, 0)


@pytest.mark.parametrize("bridge", ["phasectl", "spidriver", "ftdi", "spidev"])
def test_another_spi_mode_reaches_the_chips(bridge):
    with emulated("own", bridge, **{"board.spi_mode": 2}) as bench:
        assert bench.sweep().beam == 12


def test_serprog_bytes(mocker):
    device = SerprogEmulator(Flash())
    assert device.feed(b"\x02")[:4] == bytes.fromhex("06 3f 00 3d")
    bridge, sent = SerprogSettings(port="emulated").build(device), mocker.spy(device, "feed")
    bridge.open(BUS)
    assert not {call.args[0][0] for call in sent.call_args_list} & {0x08, 0x11, 0x16}
    bridge.send([LOAD])
    sent.assert_called_with(bytes.fromhex("13 03 00 00 00 00 00 00 28 01"))
    bridge.read(Frame(bytes.fromhex("800a00"), expect=b"\0"))
    sent.assert_called_with(bytes.fromhex("13 02 00 00 01 00 00 80 0a"))
    with pytest.raises(InputError, match="need 2 chip selects"):
        bridge.open(BUS._replace(selects=2))


def test_flashrom_finds_a_chip_through_the_serprog_emulator(cleanup):
    flashrom = shutil.which("flashrom", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    need(flashrom, "flashrom")
    port = cleanup(PtyServer(SerprogEmulator(Flash()))).url
    ran = subprocess.run([flashrom, "-p", f"serprog:dev={port}:115200,spispeed=1M"], capture_output=True, text=True)
    assert "Found Winbond flash chip" in ran.stdout
    assert "W25Q80" in ran.stdout


@pytest.mark.parametrize("product", ["spidriver1", "spidriver2"])
def test_spidriver_bytes_and_its_crc(mocker, product):
    device = SpidriverEmulator(Flash(), product=product)
    bridge, feed = SpidriverSettings(port="emulated").build(device), device.feed
    bridge.open(BUS)
    assert bridge.read(Frame(b"\x9f\0\0\0", expect=bytes(3))) == b"\xef\x40\x14"
    sent = mocker.patch.object(device, "feed", side_effect=feed)
    bridge.send([LOAD])
    assert sent.call_args_list[0] == mocker.call(bytes.fromhex("73 c2 00 28 01 75") + b"?")
    sent.side_effect = lambda data: feed(data.replace(b"\x28", b"\x29"))
    with pytest.raises(BenchError, match="other data than was sent"):
        bridge.send([LOAD])


@posix_only
def test_the_spidriver_package_drives_the_emulator(cleanup):
    flash = Flash()
    client = spidriver.SPIDriver(cleanup(PtyServer(SpidriverEmulator(flash))).url)
    with client.ser:
        client.ser.timeout = 60
        for action in (lambda: client.write(LOAD.data), lambda: client.writeread(b"\x9f\0\0\0")):
            client.sel()
            answer = action()
            client.unsel()
        client.getstatus()
    assert (flash.frames[0], answer, client.product, client.cs) == (LOADED, b"\xff\xef\x40\x14", "spidriver2", 1)


@pytest.mark.parametrize("mode", [0, 2])
def test_real_pyftdi_and_our_driver_put_the_same_bits_on_the_emulated_pins(mocker, mode):
    theirs, ours = Flash(mode), Flash(mode)
    engine, fake = (
        FtdiEmulator(theirs, selects=2),
        mocker.MagicMock(is_connected=False, has_wide_port=False, frequency_max=30e6),
    )
    fake.open_mpsse_from_url.side_effect = engine.open_mpsse_from_url
    fake.write_data.side_effect, fake.read_data_bytes.side_effect = engine.write_data, engine.read_data_bytes
    controller = SpiController(cs_count=2)
    controller._ftdi = fake
    controller.configure("ftdi:///1", frequency=1e6)
    fake.is_connected = True
    controller.get_port(0, mode=mode).write(LOAD.data)
    controller.get_port(1, mode=mode).write((0x1628 << 3).to_bytes(2), droptail=3)
    answer = controller.get_port(0, mode=mode).exchange(b"\x9f\0\0\0", duplex=True)

    bridge = FtdiSettings().build(FtdiEmulator(ours, selects=2))
    bridge.open(Bus(mode, 1e6, 2, 4))
    bridge.send([LOAD, Frame(b"\x16\x28", 1, pad_bits=3)])
    assert bridge.read(Frame(b"\x9f\0\0\0", expect=bytes(4))) == answer == b"\xff\xef\x40\x14"
    assert ours.frames == theirs.frames
    assert ours.frames[:2] == [LOADED, (1, "1011000101000")]
    assert not ours.violations
    assert not theirs.violations


@pytest.mark.usefixtures("counted_deadlines")
def test_ftdi_bytes_and_the_calls_into_pyftdi(mocker):
    ftdi = mocker.create_autospec(Ftdi, instance=True)
    ftdi.open_mpsse_from_url.return_value, ftdi.read_data_bytes.return_value = 1e6, b"\x18"
    bridge = FtdiSettings(timeout_s=0.01).build(ftdi)
    bridge.open(BUS._replace(selects=2))
    bridge.send([LOAD])
    ftdi.write_data.assert_called_with(bytes.fromhex("80 10 1B  11 02 00 00 28 01" + "80 18 1B" * 4 + "81 87"))
    ftdi.read_data_bytes.return_value = b""
    with pytest.raises(BenchError, match="did not confirm"):
        bridge.send([LOAD])
    bridge.close()
    ftdi.close.assert_called_with(freeze=True)


def test_spidev_matches_the_kernel_header():
    need(shutil.which("cc") and Path("/usr/include/linux/spi/spidev.h").exists(), "a C compiler and the kernel headers")
    Path("main.c").write_text("""
        #include <linux/spi/spidev.h>
        #include <stdio.h>
        #include <sys/ioctl.h>
        int main(void) {
            struct spi_ioc_transfer transfer = {
                .tx_buf = 1, .rx_buf = 2, .len = 3, .speed_hz = 4, .bits_per_word = 8, .cs_change = 1};
            unsigned requests[] = {
                SPI_IOC_WR_MODE, SPI_IOC_WR_BITS_PER_WORD, SPI_IOC_WR_MAX_SPEED_HZ, SPI_IOC_MESSAGE(7)};
            fwrite(&transfer, sizeof transfer, 1, stdout);
            fwrite(requests, sizeof requests, 1, stdout);
        }""")
    subprocess.run(["cc", "main.c", "-o", "main"], check=True)
    printed = subprocess.check_output(["./main"])
    assert printed[:32] == spidev.TRANSFER.pack(1, 2, 3, 4, 0, 8, 1, 0, 0, 0, 0)
    requests = [spidev.WRITE_MODE, spidev.WRITE_BITS_PER_WORD, spidev.WRITE_SPEED, spidev.message_request(7)]
    assert memoryview(printed[32:]).cast("I").tolist() == requests


def test_spidev_keeps_within_the_kernels_buffer(mocker):
    flash = Flash()
    kernel = SpidevEmulator(flash, ["a"])
    bridge, calls = spidev.SpidevSettings(devices=("a",)).build(kernel), mocker.spy(kernel, "_message")
    bridge.open(BUS)
    bridge.send([LOAD] * 70)
    assert ([len(call.args[1]) for call in calls.call_args_list], flash.frames) == ([32, 32, 6], [LOADED] * 70)
    with pytest.raises(InputError, match="bufsiz"):
        bridge.open(BUS._replace(frame_bytes=4097))


@posix_only
def test_spidev_on_a_file_that_is_no_spi_device():
    Path("plain").touch()
    bridge = spidev.SpidevSettings(devices=("plain",)).build()
    with pytest.raises(BenchError, match=f"plain: {os.strerror(errno.ENOTTY)}; check that SPI is enabled"):
        bridge.open(BUS)
    bridge.close()


@pytest.mark.parametrize("bridge", SERIAL)
def test_sim_serves_each_serial_bridge(cli, service, bridge):
    board = f"array.rf_chains=1 array.columns=4 array.rows=2 board.type=adar1000 board.bridge.type={bridge}"
    scene = (
        "simulation.channel=fixed simulation.az_deg=22 simulation.el_deg=-30 simulation.snr_db=50 codebook.beams=[4,2]"
    )
    _, at = service("sim", "--pty" * (os.name == "posix"), SIM_ON_ANY_PORTS, board, scene, "board.bridge.port=any")
    links = f"board.bridge.port={at['board']} receiver.type=zmq receiver.endpoint={at['air']}"
    patience = "board.bridge.timeout_s=30 board.bridge.open_timeout_s=30 receiver.timeout_s=30"
    assert cli("sweep --json", board, scene, links, patience).json["beam"] == 4


@posix_only
@pytest.mark.parametrize("bridge", SERIAL)
class TestSerialPorts:
    def plugged_in(self, cleanup, bridge, wrap=lambda device: device):
        world = simulated_world(config("maps010164", BRIDGES[bridge]))
        return world, cleanup(PtyServer(wrap(world.devices[0])))

    def bench(self, bridge, **port):
        return Bench(config("maps010164", {"type": bridge, "timeout_s": 30, "open_timeout_s": 30} | port))

    def test_a_reset_on_open_and_its_boot_noise_are_waited_out(self, cleanup, bridge):
        def booting(device):
            noise = [b"\x15\x06boot\x00\xff", b"", b"\x06[loader]\r\n"]
            return SimpleNamespace(feed=lambda data: noise.pop() if noise else device.feed(data))

        world, server = self.plugged_in(cleanup, bridge, booting)
        with self.bench(bridge, port=server.url) as bench:
            bench.steer(0, 0)
        assert world.radiated() == pytest.approx(24**-0.5)

    def test_low_latency_is_asked_for_and_may_be_absent(self, cleanup, mocker, bridge):
        asked = mocker.patch("serial.Serial.set_low_latency_mode", side_effect=ValueError, create=True)
        with self.bench(bridge, port=self.plugged_in(cleanup, bridge)[1].url) as bench:
            assert bench.steer(0, 0).timing.write_s > 0
        asked.assert_called_once_with(True)

    def test_a_port_is_held_exclusively(self, cleanup, bridge):
        _, server = self.plugged_in(cleanup, bridge)
        with self.bench(bridge, port=server.url) as first, self.bench(bridge, port=server.url) as second:
            first.steer(0, 0)
            with pytest.raises(BenchError, match="in use"):
                second.steer(0, 0)

    def test_a_silent_port_fails_within_the_deadline(self, cleanup, bridge):
        _, server = self.plugged_in(cleanup, bridge, lambda _: SimpleNamespace(feed=lambda data: b""))
        with (
            self.bench(bridge, port=server.url, open_timeout_s=0.1) as bench,
            pytest.raises(BenchError, match=r"within 0\.1 s.*check"),
        ):
            bench.steer(0, 0)

    def test_after_an_unplug_the_board_is_found_by_its_usb_serial_number(self, cleanup, mocker, bridge):
        ports = mocker.patch("serial.tools.list_ports.comports")

        def plug(serial_number):
            world, server = self.plugged_in(cleanup, bridge)
            ports.return_value = [SimpleNamespace(device=server.url, description="", serial_number=serial_number)]
            return world, server

        _, server = plug("0042")
        with self.bench(bridge, usb_serial="0042") as bench:
            bench.steer(0, 0)
            server.close()
            plug("other")
            with pytest.raises(BenchError, match=r"0 ports have the USB serial number 0042 .*other"):
                bench.steer(0, 0)
            world, _ = plug("0042")
            bench.steer(0, 0)
            assert world.radiated() == pytest.approx(24**-0.5)


def test_a_swapped_bridge_is_refused():
    with emulated("maps010164", "phasectl") as bench:
        bench.sweep()
        (device,) = simulation(bench).devices
        device.reboot()
        assert bench.sweep().beam == 12
        device.reboot()
        device._identity = "another"
        with pytest.raises(BenchError, match="now 'another' where it was 'phasectl-emulator'"):
            bench.sweep()
