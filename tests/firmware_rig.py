"""Build the firmware and run it as a device for the emulated chips.

The hosts in tests/firmware read F (feed), B (reboot) or P (let milliseconds pass), a length and that many bytes. They
answer with pairs of a letter and a value: U a byte to the host, M the SPI mode, S select, R release, L latch, W that
many bytes clocked out, X the same but awaiting as many back, and D done.

The simavr host also reads T, which schedules pulses on the trigger input. It sends C, a pin's letter and the cycle at
which that pin rose: L the latch, R a chip select, I the trigger input or O the trigger output. F is the fall of
the trigger output. Its D carries the stack's headroom in bytes.
"""

import shutil
import struct
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest

from support import ROOT, need

SKETCH = ROOT / "drivers/firmware/phasectl_bridge"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CPU_HZ = 16_000_000
FIRST_RELEASE = "19e0f14"


def released_sketch(folder):
    """Write the firmware of the first release, which has no timer, into this folder."""
    need(shutil.which("git"), "git")
    for name in ("bridge.c", "bridge.h", "hal.h", "phasectl_bridge.ino"):
        path = f"{FIRST_RELEASE}:drivers/firmware/phasectl_bridge/{name}"
        shown = subprocess.run(["git", "show", path], cwd=ROOT, capture_output=True)
        if shown.returncode:
            pytest.skip("needs the git history")
        (folder / name).write_bytes(shown.stdout)
    return folder


def build_native(folder, sketch=SKETCH, has_timer=True):
    need(shutil.which("cc"), "a C compiler")
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    probe = subprocess.run(
        ["cc", *sanitizers, "-xc", "-", "-o", folder / "probe"], input=b"int main(){}", capture_output=True
    )
    need(probe.returncode == 0, "a C compiler with sanitizers")
    warnings = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
    sources = [sketch / "bridge.c", ROOT / "tests/firmware/native_host.c"]
    flags = [*warnings, *sanitizers, f"-I{sketch}"]
    if not has_timer:
        flags.append("-DWITHOUT_TIMER")
    subprocess.run(["cc", "-O1", "-g", *flags, *sources, "-o", folder / "native"], check=True)
    return folder / "native"


def build_avr(folder, decoder_bits):
    tools = shutil.which("avr-gcc") and shutil.which("cc") and ARDUINO.exists() and Path("/usr/include/simavr").exists()
    need(tools, "gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev")
    core, spi = ARDUINO / "cores/arduino", ARDUINO / "libraries/SPI/src"
    folders = (core, spi, ARDUINO / "variants/standard", ARDUINO / "libraries/EEPROM/src")
    flags = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections", "-fdata-sections", "-w"]
    flags += [f"-DDECODER_BITS={decoder_bits}", *(f"-I{path}" for path in folders)]
    c = [SKETCH / "bridge.c", *(core / f"{name}.c" for name in ("wiring", "wiring_digital", "hooks"))]
    cpp = [SKETCH / "phasectl_bridge.ino", spi / "SPI.cpp"]
    cpp += [core / f"{name}.cpp" for name in ("main", "HardwareSerial", "HardwareSerial0", "Print", "abi")]
    subprocess.run(["avr-gcc", *flags, "-std=gnu11", "-c", *c], cwd=folder, check=True)
    subprocess.run(["avr-g++", *flags, "-std=gnu++11", "-fno-exceptions", "-c", "-xc++", *cpp], cwd=folder, check=True)
    subprocess.run(
        ["avr-gcc", *flags, "-Wl,--gc-sections", *folder.glob("*.o"), "-o", folder / "sketch.elf"], check=True
    )
    host = ["cc", "-O2", "-I/usr/include/simavr", ROOT / "tests/firmware/simavr_host.c", "-lsimavr", "-lelf"]
    subprocess.run([*host, "-o", folder / "simavr"], check=True)
    return avr_command(folder, decoder_bits)


def avr_command(folder, decoder_bits):
    return [folder / "simavr", folder / "sketch.elf", str(decoder_bits)]


class Firmware:
    def __init__(self, command, target):
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._target = target
        self.rises = defaultdict(list)
        self.headroom_bytes = None

    def feed(self, data):
        return b"".join(self._command(b"F", data[at : at + 255]) for at in range(0, len(data), 255))

    def reboot(self):
        self._command(b"B", b"")

    def pass_ms(self, count):
        """Let time pass in silence, and return what the bridge sent meanwhile."""
        return self._command(b"P", struct.pack("<H", count))

    def pulse_trigger(self, after_cycles, period_cycles, count):
        self._command(b"T", struct.pack("=III", after_cycles, period_cycles, count))

    def close(self):
        self._process.communicate()
        assert self._process.returncode == 0

    def _write(self, data):
        self._process.stdin.write(data)
        self._process.stdin.flush()

    def _command(self, letter, data):
        self._write(letter + bytes([len(data)]) + data)
        sent, target = bytearray(), self._target
        while True:
            kind, value = self._process.stdout.read(2)
            match chr(kind):
                case "D":
                    self.headroom_bytes = value
                    return bytes(sent)
                case "C":
                    (cycle,) = struct.unpack("=Q", self._process.stdout.read(8))
                    self.rises[chr(value)].append(cycle)
                    if chr(value) == "O":
                        target.mark_step(cycle / CPU_HZ)
                case "U":
                    sent.append(value)
                case "M":
                    target.mode = value
                case "S":
                    target.select(value)
                case "R":
                    target.release()
                case "L":
                    target.pulse_latch()
                case "W":
                    target.exchange(self._process.stdout.read(value))
                case "X":
                    self._write(target.exchange(self._process.stdout.read(value)))
