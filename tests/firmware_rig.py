"""Build the firmware and run it as a device for the emulated chips.

The hosts in tests/firmware read F (feed) or B (reboot), a length and that many bytes. They answer with pairs of a
letter and a value: U a byte to the host, M the SPI mode, S select, R release, L latch, W that many bytes clocked
out, X the same but awaiting as many back, and D done.
"""

import shutil
import subprocess
from pathlib import Path

from support import ROOT, need

SKETCH = ROOT / "drivers/firmware/phasectl_bridge"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")


def build_native(folder):
    need(shutil.which("cc"), "a C compiler")
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    probe = subprocess.run(
        ["cc", *sanitizers, "-xc", "-", "-o", folder / "probe"], input=b"int main(){}", capture_output=True
    )
    need(probe.returncode == 0, "a C compiler with sanitizers")
    warnings = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
    sources = [SKETCH / "bridge.c", ROOT / "tests/firmware/native_host.c"]
    subprocess.run(
        ["cc", "-O1", "-g", *warnings, *sanitizers, f"-I{SKETCH}", *sources, "-o", folder / "native"], check=True
    )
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
    return [folder / "simavr", folder / "sketch.elf", str(decoder_bits)]


class Firmware:
    def __init__(self, command, target):
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._target = target

    def feed(self, data):
        return b"".join(self._command(b"F", data[at : at + 255]) for at in range(0, len(data), 255))

    def reboot(self):
        self._command(b"B", b"")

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
                    return bytes(sent)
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
