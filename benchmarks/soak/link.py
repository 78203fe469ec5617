"""Change beams through a real `Bench` over a faulty line, and hold every claim of `latched` against the chips."""

import logging
import random
import time
from collections import Counter
from contextlib import ExitStack, closing
from unittest import mock

from faulty_port import CHECKSUMMED, UNCHECKED, FaultyPort

from drivers.test_native_host import holds
from firmware_rig import Firmware, build_native
from phasectl import Bench, BenchError, load_config
from phasectl_drivers.emulators.native import NativeEmulator
from phasectl_drivers.emulators.serprog import SerprogEmulator
from phasectl_drivers.emulators.shift_register import ShiftChips

_CASES = {  # Each has its bridge type, its share of the beams, and the chance of a fault in each request or reply.
    "phasectl, table on the bridge": ("phasectl", 0.35, 0.02),
    "phasectl, beams streamed": ("phasectl", 0.25, 0.02),
    "phasectl, C firmware": ("phasectl", 0.05, 0.02),
    "serprog": ("serprog", 0.35, 0.005),
}
_SWEEP_SHARE = 0.1
_RECEIVER_FAULT_RATE = 0.01  # It makes the bench put its last good beam back, over the faulty line.
_MOST_ERRORS_IN_A_ROW = 200
_CLAIMS_A_BEAM = ("the last good beam is latched again", "the beam is unchanged")


class Trial:
    """One bench and its chips. The chips are read at their outputs, where the driver has no say."""

    def __init__(self, config, chips, port, rng):
        self.counts = Counter()
        self._chips, self._port, self._rng = chips, port, rng
        self.bench = Bench(config, receiver=self._hear)
        self._table = self.bench.codebook.words
        self._last_good = None

    def run(self, beams):
        errors_in_a_row = 0
        while self.counts["by index"] + self.counts["as words"] + self.counts["in sweeps"] < beams:
            try:
                self._change()
                errors_in_a_row = 0
            except BenchError as error:
                self.counts["errors"] += 1
                errors_in_a_row += 1
                if errors_in_a_row > _MOST_ERRORS_IN_A_ROW:
                    raise
                if str(error).endswith(_CLAIMS_A_BEAM):
                    self._judge("restored", self._last_good.words[0])
            self._port.maybe_upset_bridge()
            if errors_in_a_row or self._rng.random() < 0.3:
                self._judge_status()

    def _change(self):
        choice = self._rng.random()
        if choice < _SWEEP_SHARE:
            result = self.bench.sweep()
            self._judge("by index", self._table[result.beam, 0], result.words[0])
        elif choice < 0.55:
            beam = self._rng.randrange(len(self._table))
            result = self.bench.select(beam)
            self._judge("by index", self._table[beam, 0], result.words[0])
        else:
            result = self.bench.steer(self._rng.uniform(-60, 60), self._rng.uniform(-30, 30))
            self._judge("as words", result.words[0])
        self._last_good = result

    def _hear(self, request):
        """A reading is asked for only once its beam has been acknowledged."""
        beam = request["beam"]
        self._judge("in sweeps", self._table[beam, 0])
        if self._rng.random() < _RECEIVER_FAULT_RATE:
            raise BenchError("the receiver failed")
        return -3.0 * abs(beam - self.counts["errors"] % len(self._table))

    def _judge_status(self):
        status, good = self.bench.status(), self._last_good
        if status.state == "latched":
            is_that_beam = good and (status.beam, status.az_deg, status.el_deg) == (good.beam, good.az_deg, good.el_deg)
            self._judge("status", good.words[0] if is_that_beam else [])

    def _judge(self, claim, *reported_words):
        self.counts[claim] += 1
        if not all(holds(self._chips, words) for words in reported_words):
            self.counts["false"] += 1
            if self.counts["false"] <= 3:
                print(f"false latch: claim {self.counts[claim]} of the kind '{claim}'", flush=True)


def _bridge(case, chips, folder, stack):
    if case == "serprog":
        return SerprogEmulator(chips)
    if "C firmware" in case:
        return stack.enter_context(closing(Firmware([build_native(folder), "4096"], chips)))
    return NativeEmulator(chips, store_bytes=64, payload_bytes=54) if "streamed" in case else NativeEmulator(chips)


def _run_case(case, beams, seed, folder):
    kind, share, rate = _CASES[case]
    rng = random.Random(f"{seed} {case}")
    settings = {
        "array": {"columns": 12, "rows": 8, "rf_chains": 1, "phase_bits": 6},
        "codebook.method": "steering",
        "board": {"type": "shift_register", "word_bits": 6, "bridge": {"type": kind, "port": "faulty"}},
    }
    config = load_config(None, settings)
    chips = ShiftChips(config.board, config.array.elements, has_latch_line=kind == "phasectl")
    with ExitStack() as stack:
        faults = UNCHECKED if kind == "serprog" else CHECKSUMMED
        port = FaultyPort(_bridge(case, chips, folder, stack), chips, faults, rate, rng)
        stack.enter_context(mock.patch("phasectl_drivers.bridges.port.SerialPort", return_value=port))
        trial = Trial(config, chips, port, rng)
        with trial.bench:
            trial.run(round(share * beams))
    return trial.counts + Counter(faults=port.injected.total()), port.injected


def _describe(counts):
    changes = {name: counts[name] for name in ("by index", "as words", "in sweeps")}
    return (
        f"{sum(changes.values()):,} changes ({', '.join(f'{count:,} {name}' for name, count in changes.items())}), "
        f"{counts['faults']:,} faults injected, {counts['errors']:,} errors raised, {counts['restored']:,} beams "
        f"restored, {counts['status']:,} statuses of latched, {counts['false']:,} false latches"
    )


def soak(beams, seed, folder):
    logging.getLogger("phasectl").setLevel(logging.ERROR)  # The chips complain of every frame that is cut short.
    total, started_s = Counter(), time.monotonic()
    for case in _CASES:
        counts, injected = _run_case(case, beams, seed, folder)
        print(f"{case}: {_describe(counts)}")
        print(f"    {', '.join(f'{fault} {count:,}' for fault, count in sorted(injected.items()))}", flush=True)
        total += counts
        assert all(counts[claim] for claim in ("by index", "as words", "in sweeps")), "one kind of change never worked"
    print(f"In all: {_describe(total)}, in {time.monotonic() - started_s:.0f} s")
    return not total["false"]
