"""A sweep over a serial line that is paced at 115200 baud, against sending each beam's packed words."""

from contextlib import ExitStack
from unittest import mock

import serial
from processes import bench_on, far_end
from timing import faster, medians_s, row

from phasectl_drivers.bridges.port import SerialPort

PACKED_BYTES = 4 * 128 * 6 // 8


def measure():
    with ExitStack() as stack:
        ends = [far_end(stack, name) for name in ("paced-bridge", "receiver", "receiver")]
        port = stack.enter_context(serial.Serial(far_end(stack, "paced-line"), timeout=5))

        def packed_words():
            for _ in range(32):
                port.write(bytes(PACKED_BYTES - 1) + b"\n")
                port.read(1)

        sent_bytes = []
        for _ in range(2):
            with (
                bench_on(*ends) as bench,
                mock.patch.object(SerialPort, "write", autospec=True, side_effect=SerialPort.write) as write,
            ):
                bench.sweep()
            sent_bytes.append(sum(len(call.args[1]) for call in write.call_args_list))
        with bench_on(*ends) as bench:
            bench.sweep()
            faster("A 32-beam sweep at 115200 baud", *medians_s(9, bench.sweep, packed_words), 15)
        first, later = sent_bytes
        verdict = "not loaded again" + ", missed" * (later > 32 * PACKED_BYTES)
        row(
            "Bytes sent by a later sweep, port opened anew",
            f"{later:,}",
            f"{first:,}",
            f"{first / later:.0f} times fewer",
            verdict,
        )
