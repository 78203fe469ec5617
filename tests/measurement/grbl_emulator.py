"""GRBL 1.1 with one axis, after its interface document and the behaviour of its source."""

import math
import re
import socket
import threading
from contextlib import suppress

BANNER = "\r\nGrbl 1.1h ['$' for help]\r\n"
INCH = 25.4


class GrblEmulator:
    """Time passes with each status request. `turned` is how far the table really is from where it stood at first.

    The EEPROM holds `settings`, `g54` and `startup`. `counted` is the machine position that an earlier program left.
    The home switch is at `home_at`, and soft limits and switches are at plus and minus their values. `garble` may
    change or swallow each reply, given what it answers.
    """

    def __init__(self, settings=(), g54=0.0, startup="", counted=0.0, **machine):
        self.settings = {10: 1, 13: 0, 22: 0, 100: 250.0} | dict(settings)
        self.g54, self.startup, self.eeprom_writes = g54, startup, 0
        self.jams_at, self.home_at = machine.pop("jams_at", math.inf), machine.pop("home_at", 0.0)
        self.soft_limit, self.switch = machine.pop("soft_limit", math.inf), machine.pop("switch", math.inf)
        self.garble = machine.pop("garble", lambda request, reply: reply)
        assert not machine
        self.turned, self.stops, self.has_lost_steps, self.homings = 0.0, [], False, 0
        self._link = None
        self.power_up()
        self.counted = self.target = counted
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def power_up(self):
        self.counted, self.state = 0.0, "Alarm" if self.settings[22] else "Idle"
        greeting = self._reset()
        if self._link is not None:
            self._link.sendall(greeting.encode())

    def close(self):
        self._listener.close()

    def _serve(self):
        with suppress(OSError):
            while True:
                with self._listener.accept()[0] as link, suppress(OSError):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._link = link
                    while byte := link.recv(1):
                        request = self._line if byte == b"\n" else byte.decode()
                        if reply := self._take(byte.decode()):
                            link.sendall(self.garble(request, reply).encode())

    def _take(self, character):
        if character == "\x18":
            return self._reset()
        if self.is_halted or self.state == "Home":
            return ""
        if character == "?":
            return self._report() + self._advance()
        if character == "!":
            self.state = {"Run": "Hold:1", "Idle": "Hold:0"}.get(self.state, self.state)
        elif character == "\n":
            line, self._line = self._line, ""
            return self._execute(line.replace(" ", "").upper())
        else:
            self._line += character
        return ""

    def _reset(self):
        """The machine position and an alarm survive it. The parser's modes and G92 do not."""
        alarm = {"Run": "ALARM:3\r\n", "Hold:1": "ALARM:3\r\n", "Home": "ALARM:6\r\n"}.get(self.state, "")
        self.has_lost_steps |= "3" in alarm
        self.state = "Alarm" if alarm or self.state == "Alarm" else "Idle"
        self.target, self.is_halted, self._line, self._reports = self.counted, False, "", 0
        self._g92, self._unit, self._is_relative = 0.0, 1.0, False
        return alarm + BANNER + ("[MSG:'$H'|'$X' to unlock]\r\n" if self.state == "Alarm" else self._start_up())

    def _start_up(self):
        return f">{self.startup}:{self._execute(self.startup)}" if self.startup else ""

    def _report(self):
        """The offset comes with the first report after a reset or a change, and then with every tenth."""
        offset = self.g54 + self._g92
        name, position = ("MPos", self.counted) if self.settings[10] & 1 else ("WPos", self.counted - offset)
        now_and_then = "" if self._reports % 10 else f"|WCO:{self._coordinates(offset)}"
        self._reports += 1
        return f"<{self.state}|{name}:{self._coordinates(position)}|FS:0,0{now_and_then}>\r\n"

    def _coordinates(self, x):
        return f"{x / INCH:.4f},0.0000,0.0000" if self.settings[13] else f"{x:.3f},0.000,0.000"

    def _advance(self):
        if self.state == "Hold:1":
            self.state = "Hold:0"
        if self.state != "Run":
            return ""
        step = min(max(self.target - self.counted, -5), 5, self.jams_at - self.turned)
        self.counted, self.turned = self.counted + step, self.turned + step
        if abs(self.turned) >= self.switch:
            self.has_lost_steps = True
            return self._halt(1)
        if abs(self.counted - self.target) < 1e-9:
            self.state = "Idle"
            self.stops.append(round(self.turned, 1))
        return ""

    def _halt(self, alarm):
        self.state, self.is_halted = "Alarm", True
        return f"ALARM:{alarm}\r\n[MSG:Reset to continue]\r\n"

    def _execute(self, line):
        if line.startswith("$"):
            return self._system_command(line)
        if self.state == "Alarm":
            return "error:9\r\n"
        codes, word = set(re.findall(r"G(\d+)", line)), re.search(r"X(-?[\d.]+)", line)
        self._unit = INCH if "20" in codes else 1.0 if "21" in codes else self._unit
        if codes & {"90", "91"}:
            self._is_relative = "91" in codes
        if "10" in codes:
            self.eeprom_writes += 1
        elif word and "92" in codes:
            self._g92, self._reports = self.counted - self.g54 - float(word[1]) * self._unit, 0
        elif word:
            origin = 0 if "53" in codes else self.target if self._is_relative else self.g54 + self._g92
            target = origin + float(word[1]) * self._unit
            if abs(target) > self.soft_limit:
                return self._halt(2)
            self.target = round(target * self.settings[100]) / self.settings[100]
            self.state = "Run" if self.state == "Idle" else self.state
        return "ok\r\n"

    def _system_command(self, line):
        if line == "$G":
            modes = f"G0 G54 G17 G{21 if self._unit == 1 else 20} G9{self._is_relative:d} G94 M5 M9 T0 F0 S0"
            return f"[GC:{modes}]\r\nok\r\n"
        if self.state not in ("Idle", "Alarm"):
            return "error:8\r\n"
        if line == "$$":
            return "".join(f"${key}={value}\r\n" for key, value in self.settings.items()) + "ok\r\n"
        if line == "$H":
            return self._home() if self.settings[22] else "error:5\r\n"
        if line == "$X":
            self.state = "Idle"
        self.eeprom_writes += "=" in line
        return "ok\r\n"

    def _home(self):
        """With no switch to find, it searches on, and answers nothing."""
        self.homings += 1
        if self.home_at is None:
            self.state = "Home"
            return ""
        self.turned, self.counted, self.target, self.state = self.home_at, 0.0, 0.0, "Idle"
        return self._start_up() + "ok\r\n"
