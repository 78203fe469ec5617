"""Habits of the real firmware, kernel driver and libraries that an agreeable emulator would hide."""

import socket
import threading

import pytest
import serial
import serial.rfc2217
from pyftdi.ftdi import Ftdi

from phasectl import Bench, BenchError, load_config
from phasectl.bench.ends.devices import simulated_world
from phasectl_drivers.bridges.ftdi import FtdiSettings
from phasectl_drivers.emulators.adar1000 import Adar1000Chips
from phasectl_drivers.emulators.serprog import SerprogEmulator
from phasectl_drivers.spi import Bus
from support import ROOT, simulation

WRITE_SCRATCHPAD, WRITE_GAIN = (bytes.fromhex(f"13 03 00 00 00 00 00 {frame}") for frame in ("00 0A AD", "00 10 FF"))
AT_27_DEG = {"simulation": {"emulate": True, "channel": "fixed", "az_deg": 27, "snr_db": 40}}


@pytest.mark.parametrize(("firmware", "answer", "registers"), [("pico", b"\6", {0x00A: 0xAD}), ("stm32", b"", {})])
def test_the_serprog_emulator_spoils_two_operations_in_one_packet(firmware, answer, registers):
    chips = Adar1000Chips(1, 4)
    programmer = SerprogEmulator(chips, firmware=firmware)
    programmer.feed(b"\x15\x01")
    assert (programmer.feed(WRITE_SCRATCHPAD + WRITE_GAIN), chips.chips[0].registers) == (answer, registers)


@pytest.mark.parametrize("firmware", ["pico", "stm32"])
@pytest.mark.usefixtures("counted_deadlines")
def test_adar1000s_transmit_and_are_pinched_off_through_stock_serprog_firmware(firmware):
    bridge = {"board.bridge": {"type": "serprog", "port": "emulated", "timeout_s": 0.01, "open_timeout_s": 0.01}}
    with Bench(load_config(ROOT / "configs/stingray-tx.yaml", AT_27_DEG | bridge)) as bench:
        world = simulation(bench)
        world.devices[0].firmware = firmware
        assert bench.sweep().az_deg == pytest.approx(27, abs=8)
        assert bench.safe()
    assert {(chip.path, *chip.gate_codes()) for chip in world.targets[0].chips} == {(None, *[0x65] * 4)}
    assert not world.targets[0].violations


def test_a_read_with_sdo_off_drives_against_mosi():
    chips = Adar1000Chips(1, 4)
    for frame in ("00 00 00", "80 39 00"):
        chips.select(0)
        chips.exchange(bytes.fromhex(frame))
        chips.release()
    assert "against MOSI" in chips.violations[0]


@pytest.fixture
def phaser(no_libiio):
    with Bench(load_config(ROOT / "configs/phaser-iio.yaml", AT_27_DEG)) as bench:
        yield bench


@pytest.mark.parametrize("left_in_0x038", [None, 0x6C], ids=["freshly booted", "left stepping"])
def test_a_phaser_takes_its_beam_and_its_bias_from_the_registers(phaser, left_in_0x038):
    chips = simulation(phaser).targets[0].chips
    if left_in_0x038:
        chips[0].write(0x038, left_in_0x038)
    assert phaser.sweep().beam == 11
    assert [chip.registers[0x038] for chip in chips] == [0x60, 0x60]


def test_a_dead_chip_behind_the_kernel_driver_is_named(phaser):
    phaser.steer(10)
    simulation(phaser).devices[0].devices[1].is_powered = False
    with pytest.raises(BenchError, match=r"BEAM1 reads .* check the board's power"):
        phaser.steer(20)
    assert not phaser.check(elements=False).ok


def test_a_phaser_that_another_program_resets_in_mid_sweep_fails_it(no_libiio):
    def reset_and_read():
        simulation(bench).targets[0].chips[0].write(0x000, 0x81)
        return -30.0

    bench = Bench(load_config(ROOT / "configs/phaser-iio.yaml", AT_27_DEG), receiver=reset_and_read)
    with bench, pytest.raises(BenchError, match="BEAM0 reads"):
        bench.sweep()


@pytest.mark.parametrize(
    ("is_high_speed", "asked_mhz", "given_mhz"),
    [
        *[(True, 9, 7.5), (True, 13, 10), (True, 14, 10), (True, 25, 15), (True, 10, 10), (True, 100, 30)],
        *[(True, 0.7, 30 / 43), (False, 25, 6), (False, 5, 3)],
    ],
)
def test_an_ftdi_adapter_gets_the_next_lower_clock(mocker, is_high_speed, asked_mhz, given_mhz):
    """The real pyftdi chooses the divider, and the clock is worked out from the bytes that it sends."""
    ftdi = Ftdi()
    mocker.patch.multiple(Ftdi, is_mpsse=True, is_H_series=is_high_speed, usb_dev=mocker.Mock())
    mocker.patch.multiple(ftdi, validate_mpsse=mocker.Mock(), purge_rx_buffer=mocker.Mock())
    written = mocker.patch.object(ftdi, "write_data")
    ftdi.open_mpsse_from_url = lambda url, frequency, **_: ftdi.set_frequency(frequency)
    ftdi.read_data_bytes = lambda *_: b"\x08"
    FtdiSettings().build(ftdi).open(Bus(0, asked_mhz * 1e6, 1, 3))
    command = [bytes(call.args[0]) for call in written.call_args_list if call.args[0][-3] == 0x86][-1]
    undivided_mhz = 30 if command[0] == 0x8A else 6
    assert undivided_mhz / (1 + int.from_bytes(command[-2:], "little")) == pytest.approx(given_mhz)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # pyserial's own
def test_a_bridge_behind_an_rfc2217_server():
    settings = {"array": {"columns": 4, "rows": 1, "rf_chains": 1}, "board": {"type": "shift_register", "word_bits": 6}}
    world = simulated_world(load_config(None, settings | {"board.bridge.port": "emulated"}))

    def serve(listener):
        with listener.accept()[0] as peer, peer.makefile("wb", 0) as wire, serial.serial_for_url("loop://") as port:
            telnet = serial.rfc2217.PortManager(port, wire)
            while data := peer.recv(4096):
                peer.sendall(b"".join(telnet.escape(world.devices[0].feed(b"".join(telnet.filter(data))))))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        url = f"rfc2217://127.0.0.1:{listener.getsockname()[1]}?timeout=60"
        with Bench(load_config(None, settings | {"board.bridge": {"port": url, "timeout_s": 60}})) as bench:
            bench.steer(30)
    assert world.radiated() == pytest.approx([0.5, 0.5j, -0.5, -0.5j])
