"""Mock instruments. Each is built from how such a device behaves, and shares no code with phasectl."""

import contextlib
import math
import queue
import re
import socket
import struct
import threading

IDENTITY = "Loopback,Sensor,1,1.0"


class Meter:
    """A meter that answers `query` with the next of `replies`, and has whichever habits are switched on.

    `identity` and `errors` of None ignore *IDN? and SYST:ERR?. `acknowledgement` is its answer to any other command.
    `trailer` is a line that follows each reading so late that it arrives only after the next command was sent.
    """

    def __init__(
        self,
        replies,
        query="READ?",
        identity=IDENTITY,
        errors='0,"No error"',
        greeting="",
        prompt="",
        echoes=False,
        acknowledgement=None,
        trailer=None,
        command_end="\n",
        reply_end="\n",
    ):
        self.heard, self.greeting = [], (greeting + prompt).encode("latin-1")
        self._replies, self._query = iter(replies), query
        self._fixed = {"*IDN?": identity, "SYST:ERR?": errors}
        self._prompt, self._echoes, self._acknowledgement, self._trailer = prompt, echoes, acknowledgement, trailer
        self._command_end, self._reply_end = command_end, reply_end
        self._pending = self._late = ""

    def answer(self, command):
        if command == self._query:
            return next(self._replies)
        return self._fixed.get(command, self._acknowledgement)

    def feed(self, data):
        *commands, self._pending = (self._pending + data.decode()).split(self._command_end)
        output = ""
        for command in map(str.strip, commands):
            self.heard.append(command)
            output, self._late = output + self._late, ""
            if self._echoes:
                output += command + self._reply_end
            if (reply := self.answer(command)) is not None:
                output += reply + self._reply_end
            if command == self._query and self._trailer is not None:
                self._late = self._trailer + self._reply_end
            output += self._prompt
        return output.encode("latin-1")


class Stateful(Meter):
    """A SCPI instrument whose last user left it in `state`. It queues an error for a header that is not in that."""

    def __init__(self, state):
        super().__init__([])
        self.state, self._errors = state, []

    def answer(self, command):
        if command == "*IDN?":
            return IDENTITY
        if command == "SYST:ERR?":
            return self._errors.pop(0) if self._errors else '0,"No error"'
        if "?" in command:
            return None if self.state["TRIG:SOUR"] == "EXT" else self.measure(command)
        header, _, value = command.partition(" ")
        if header == "*CLS":
            self._errors.clear()
        elif header in self.state:
            self.set(header, value)
        else:
            self.queue_error('-113,"Undefined header"')
        return None

    def set(self, header, value):
        self.state[header] = value

    def queue_error(self, entry):
        self._errors.append(entry)

    def formatted(self, values):
        if self.state["FORM"].startswith("ASC"):
            return ",".join(f"{value:+.9E}" for value in values)
        data = struct.pack(f"<{len(values)}f", *values)
        return f"#{len(str(len(data)))}{len(data)}{data.decode('latin-1')}"


class PowerSensor(Stateful):
    """Left in dBm and binary, on an external trigger, with a buffer and a moving average.

    It averages automatically, as after a reset. When that is switched off, the last automatic count stays.
    `counts` holds the number of samples that each reading took.
    """

    def __init__(self, watts):
        state = {"INIT:CONT": "ON", "SENS:FUNC": '"XTIM:POW"', "SENS:FREQ": "1E9", "SENS:AVER:TCON": "MOV"}
        state |= {"UNIT:POW": "DBM", "FORM": "REAL,32", "TRIG:SOUR": "EXT", "TRIG:COUN": "4"}
        state |= {"SENS:AVER:COUN:AUTO": "ON", "SENS:AVER:COUN": "4096", "SENS:AVER:STAT": "OFF"}
        super().__init__(state | {"SENS:POW:AVG:BUFF:STAT": "ON"})
        self._watts, self._last_w, self.counts = iter(watts), 1.0, []

    def measure(self, query):
        power_w = next(self._watts)
        if self.state["SENS:AVER:COUN:AUTO"] == "ON":
            self.state["SENS:AVER:COUN"] = str(math.ceil(1e-3 / power_w))
        self.counts.append(int(self.state["SENS:AVER:COUN"]) if self.state["SENS:AVER:STAT"] == "ON" else 1)
        if self.state["SENS:AVER:TCON"] == "MOV":
            power_w = (power_w + self._last_w) / 2
        buffered = [self._last_w] if self.state["SENS:POW:AVG:BUFF:STAT"] == "ON" else []
        self._last_w = power_w
        values = buffered + [power_w] * int(self.state["TRIG:COUN"])
        if self.state.get("UNIT:POW") == "DBM":
            values = [10 * math.log10(value) + 30 for value in values]
        return self.formatted(values)


class SpectrumAnalyzer(Stateful):
    """Left in dBuV and max hold, on an external trigger, with 100 sweeps a start and the marker on a held trace."""

    def __init__(self, levels_dbm):
        state = {"INIT:CONT": "ON", "FREQ:CENT": "1E9", "DISP:TRAC:MODE": "MAXH", "CALC:MARK:STAT": "OFF"}
        state |= {"CALC:MARK:TRAC": "2", "SENS:SWE:COUN": "100"}
        super().__init__(state | {"CALC:UNIT:POW": "DBUV", "FORM": "ASC", "TRIG:SOUR": "EXT", "SENS:AVER:STAT": "OFF"})
        self._levels_dbm, self.sweeps = iter(levels_dbm), 0

    def measure(self, query):
        self.sweeps += max(1, int(self.state["SENS:SWE:COUN"]))
        is_held = self.state["DISP:TRAC:MODE"] == "MAXH" or self.state["CALC:MARK:TRAC"] != "1"
        level_dbm = 0 if is_held else next(self._levels_dbm)
        return self.formatted([level_dbm + {"DBUV": 107, "DBM": 0}[self.state["CALC:UNIT:POW"]]])


class NetworkAnalyzer(Stateful):
    """Left sweeping S11 at 201 points, in binary, with averaging on. `s21()` gives the transmission."""

    def __init__(self, family, s21):
        state = {"INIT:CONT": "ON", "TRIG:SOUR": "EXT", "FORM": "REAL,32", "SENS:SWE:TYPE": "LIN"}
        state |= {"SENS:FREQ:CW": "1E9", "SENS:SWE:POIN": "201"}
        if family == "pna":
            state |= {"CALC:PAR:MNUM": "2", "CALC:PAR:MOD:EXT": '"S11"', "SENS:AVER": "ON"}
            state |= {"SENS:SWE:MODE": "HOLD", "TRIG:SCOP": "CURR"}
        else:
            state |= {"CALC:PAR:SDEF": "'Trc1','S11'", "CALC:PAR:SEL": "'Trc1'", "SENS:AVER:STAT": "ON"}
            state |= {"SENS:SWE:COUN": "10"}
        super().__init__(state)
        self._family, self._s21 = family, s21

    def set(self, header, value):
        """On a PNA, INIT:CONT is only another way to set the trigger source."""
        super().set(header, value)
        if self._family == "pna" and header == "INIT:CONT":
            self.state["TRIG:SOUR"] = "IMM" if value == "ON" else "MAN"
        if self._family == "pna" and header == "TRIG:SOUR":
            self.state["INIT:CONT"] = "OFF" if value == "MAN" else "ON"

    def measure(self, query):
        if self.state["INIT:CONT"] == "ON":
            self.queue_error('-213,"Init ignored"')
        # A PNA's other channels get the trigger first if this one is on hold, or if each trigger goes to only one.
        is_passed_over = self.state.get("SENS:SWE:MODE") == "HOLD" or self.state.get("TRIG:SCOP") == "CURR"
        value = self._s21() if any("S21" in setting for setting in self.state.values()) else 0.1j
        if is_passed_over or "ON" in self.state.values() or not re.search(r"INIT.*\*WAI.*SDAT", query):
            value = 0.2j  # not a fresh sweep
        return self.formatted([value.real, value.imag] * int(self.state["SENS:SWE:POIN"]))


class TcpServer:
    """Serves an instrument on a loopback port. With no instrument, it hangs up on every caller."""

    def __init__(self, instrument):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.02)
        self.port = self._listener.getsockname()[1]
        self._instrument, self._unasked, self._closing = instrument, queue.Queue(), threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def say_unasked(self, data):
        self._unasked.put(data)
        self._unasked.join()

    def close(self):
        self._closing.set()
        self._thread.join()
        self._listener.close()

    def _serve(self):
        while not self._closing.is_set():
            with contextlib.suppress(OSError), self._listener.accept()[0] as peer:
                if self._instrument is not None:
                    self._talk(peer)

    def _talk(self, peer):
        peer.settimeout(0.02)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.sendall(self._instrument.greeting)
        while not self._closing.is_set():
            if not self._unasked.empty():
                peer.sendall(self._unasked.get())
                self._unasked.task_done()
            with contextlib.suppress(TimeoutError):
                if not (data := peer.recv(65536)):
                    return
                peer.sendall(self._instrument.feed(data))
