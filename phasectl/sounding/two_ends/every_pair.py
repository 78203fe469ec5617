"""Run a strategy over every pair of beams, as if each pair were one beam of a larger codebook."""

from dataclasses import replace

from phasectl.model.beam_set import BeamSet
from phasectl.model.probes import Choice, Pair, Strategy
from phasectl.model.stored_beams import StoredBeams
from phasectl.sounding.context import SweepContext
from phasectl.sounding.relay import relayed
from phasectl.sounding.settings import SoundingSettings
from phasectl.sounding.trust.confirm import WinnerCheck


class EveryPair:
    """Numbers the pairs from 0, with the receiver's beam changing fastest."""

    def __init__(self, tx: BeamSet, rx: BeamSet) -> None:
        numbers = [(tx_number, rx_number) for tx_number in tx.numbers for rx_number in rx.numbers]
        self._pairs = [Pair(*pair, place) for place, pair in enumerate(numbers)]
        self._shape = (len(tx), len(rx))
        self._context = SweepContext(StoredBeams.counted(len(numbers)))
        self._context.names = [f"pair (tx {tx_number}, rx {rx_number})" for tx_number, rx_number in numbers]
        self._context.winner_check = WinnerCheck(self._context.names)

    def start(self, settings: SoundingSettings, is_judged: bool) -> Strategy:
        outcome = yield from relayed(self._context.start(settings, is_judged), translate=self._pair_at)
        pair_power = None if outcome.beam_power is None else outcome.beam_power.reshape(self._shape)
        return replace(outcome, beam_power=None, runner_up=None, pair_power=pair_power)

    def _pair_at(self, place: Choice) -> Pair:
        assert isinstance(place, int)
        return self._pairs[place]
