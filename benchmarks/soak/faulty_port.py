"""A serial port to an emulated bridge, with seeded faults. As on a real line, bytes never overtake each other."""

from collections import Counter, deque

from drivers.test_native_host import Line
from phasectl import BenchError
from phasectl_drivers.bridges.port import MemoryPort

_DAMAGE = ("lost", "cut short", "delayed", "byte dropped", "corrupted", "noise", "duplicated")

CHECKSUMMED = {"request": _DAMAGE, "reply": _DAMAGE, "bridge": ("reboot", "outage", "unplugged")}
"""Our own protocol has a CRC, sequence numbers and sessions, so it must survive everything."""

UNCHECKED = {
    "request": ("lost", "cut short", "delayed"),
    "reply": ("lost", "cut short", "delayed", "status corrupted", "noise before"),
    "bridge": ("outage", "unplugged"),
}
"""serprog has none of those. It cannot notice altered data, a spare ACK, or a reboot that leaves the port open."""

_NOT_SERPROG_STATUS = bytes(sorted(set(range(256)) - {0x06, 0x15}))
_BRIDGE_FAULT_SHARE = 0.1
_MOST_OUTAGE_WRITES = 12  # It is more than the host's five tries.


class FaultyPort(MemoryPort):
    """`rate` is the chance of a fault in each request, and in each reply."""

    def __init__(self, device, chips, faults, rate, rng):
        self.injected = Counter()
        self._bridge, self._chips, self._faults, self._rate, self._rng = device, chips, faults, rate, rng
        self._held = {"request": b"", "reply": b""}
        self._silent_writes = self._refused_opens = 0
        self._is_gone = False
        line = Line(device)
        line.sent, line.mistreat = deque(maxlen=0), self._mistreat
        self._direction = "reply"
        super().__init__(line)

    def open(self):
        if self._refused_opens:
            self._refused_opens -= 1
            raise BenchError("cannot open the port: it is unplugged")
        self._is_gone = False

    def write(self, data):
        self.maybe_upset_bridge()
        if self._is_gone:
            raise BenchError("lost the port")
        if self._silent_writes:
            self._silent_writes -= 1
        else:
            super().write(data)

    def maybe_upset_bridge(self):
        if self._rng.random() >= self._rate * _BRIDGE_FAULT_SHARE:
            return
        fault = self._rng.choice(self._faults["bridge"])
        self.injected[f"bridge: {fault}"] += 1
        if fault == "outage":
            self._silent_writes = self._rng.randint(1, _MOST_OUTAGE_WRITES)
            return
        self._cycle_power()
        if fault == "unplugged":
            self._is_gone, self._refused_opens = True, self._rng.randrange(3)

    def _cycle_power(self):
        """The chips share the bridge's supply, so they wake with random words, which no stale state can match."""
        self._bridge.reboot()
        self._held = dict.fromkeys(self._held, b"")
        self._chips.select(0)
        self._chips.exchange(self._rng.randbytes(2 * len(self._chips.outputs()[0])))
        self._chips.release()
        self._chips.pulse_latch()

    def _mistreat(self, data):
        """The line calls this for a request and then for its reply."""
        direction = self._direction = "request" if self._direction == "reply" else "reply"
        earlier, self._held[direction] = self._held[direction], b""
        if not data or self._rng.random() >= self._rate:
            return earlier + data
        fault = self._rng.choice(self._faults[direction])
        self.injected[f"{direction}: {fault}"] += 1
        if fault == "delayed":
            self._held[direction] = data
            return earlier
        return earlier + _damaged(data, fault, self._rng)


def _damaged(data, fault, rng):
    at = rng.randrange(len(data))
    return {
        "lost": b"",
        "cut short": data[:at],
        "byte dropped": data[:at] + data[at + 1 :],
        "corrupted": data[:at] + bytes([data[at] ^ rng.randrange(1, 256)]) + data[at + 1 :],
        "noise": data[:at] + rng.randbytes(rng.randint(1, 20)) + data[at:],
        "duplicated": data + data,
        "status corrupted": bytes([rng.choice(_NOT_SERPROG_STATUS)]) + data[1:],
        "noise before": bytes(rng.choices(_NOT_SERPROG_STATUS, k=rng.randint(1, 20))) + data,
    }[fault]
