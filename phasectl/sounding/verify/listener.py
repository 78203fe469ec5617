"""Keep every reading of a search and of its check, and outvote the ones that another transmitter has hit."""

import math
from collections.abc import Sequence

import numpy as np

from phasectl.model.maths import Reals
from phasectl.model.probes import Choice, EndChoice, Measure, Procedure, Readings
from phasectl.model.receiver import ReceiverModel

from .parts import is_numbered, joined, parts_of

CLEARLY_LESS = 0.6  # as a ratio of powers

_COULD_WIN = 0.25  # of the strongest power that has been confirmed
_VOTES_FOR_THE_TOP, _MOST_VOTES = 3, 6


class OutOfProbesError(Exception):
    """The check would pass `sounding.max_probes`."""


class Listener:
    """Stands between a procedure and the bench. With a `referee`, a strong reading counts only once it has repeated."""

    def __init__(self, referee: ReceiverModel | None = None, probes_left: float = math.inf, batch: int = 1) -> None:
        self.probes_left = probes_left
        self.batch = batch
        """How many readings to ask for at once. In bursts, several take hardly longer than one."""
        self.by_beam: dict[Choice, list[float]] = {}
        """Each beam's valid powers. The beams are in the order in which they were first read."""
        self._referee = referee
        self._highest_confirmed = 0.0

    def follow[T](self, procedure: Procedure[T]) -> Procedure[T]:
        """Run a procedure, and keep its readings."""
        answer = None
        while True:
            try:
                request = procedure.send(answer)
            except StopIteration as end:
                outcome: T = end.value
                return outcome
            answer = (yield from self._measure(request)) if isinstance(request, Measure) else (yield request)

    def read(self, beams: Sequence[Choice], stage: str = "verify") -> Procedure[Reals]:
        return (yield from self._measure(Measure(beams, stage))).power

    def note(self, request: Measure, readings: Readings) -> None:
        for choice, power in zip(request.beams, readings.power.tolist(), strict=True):
            if not math.isnan(power):
                self.by_beam.setdefault(_key(choice), []).append(power)

    def powers_of(self, choice: Choice) -> list[float]:
        return self.by_beam.get(_key(choice), [])

    def level_of(self, choice: Choice) -> float:
        """Return the median of a beam's readings, or the lower of the middle two, since winning flatters a reading."""
        powers = sorted(self.powers_of(choice))
        return powers[(len(powers) - 1) // 2] if powers else math.nan

    def loudest(self) -> Choice:
        """Return the beam that has given the highest single reading."""
        return max(self.by_beam, key=lambda choice: max(self.by_beam[choice]))

    def darkest(self) -> Choice:
        return min(self.by_beam, key=lambda choice: sum(self.by_beam[choice]) / len(self.by_beam[choice]))

    def heard_at(self, place: int, choice: Choice) -> dict[EndChoice, float]:
        """Return the powers of one end's beams, from its fullest search with the other end standing still."""
        searches: dict[tuple[EndChoice, ...], dict[EndChoice, float]] = {}
        for each in self.by_beam:
            parts = parts_of(each)
            searches.setdefault((*parts[:place], *parts[place + 1 :]), {})[parts[place]] = self.level_of(each)
        own = parts_of(choice)[place]
        return max(searches.values(), key=lambda heard: (own in heard, len(heard) > 3, heard.get(own, 0.0)))

    def has_been_unsteady(self, choice: Choice, receiver: ReceiverModel) -> bool:
        """Return whether a reading has far outdone this beam, or a beam that was once about as strong has changed.

        A beam of the codebook is compared only with the others, since an aimed one may well outdo it.
        """
        level = self.level_of(choice)
        peers = [powers for each, powers in self.by_beam.items() if is_numbered(each) or not is_numbered(choice)]
        highest = max(map(max, peers))
        if highest > 2 * level and has_changed(receiver, level, highest):
            return True
        strong = [powers for powers in self.by_beam.values() if max(powers) > CLEARLY_LESS * level]
        return any(has_changed(receiver, min(powers), max(powers)) for powers in strong)

    def receiver(self) -> ReceiverModel:
        return ReceiverModel.fit(self.by_beam.values())

    def _measure(self, request: Measure) -> Procedure[Readings]:
        readings = yield from self._spend(request)
        if self._referee is not None:
            readings = yield from self._outvote(request.beams, readings, self._referee)
        self.note(request, readings)
        return readings

    def _spend(self, request: Measure) -> Procedure[Readings]:
        if len(request.beams) > self.probes_left:
            raise OutOfProbesError
        self.probes_left -= len(request.beams)
        readings: Readings = yield request
        return readings

    def _outvote(self, beams: Sequence[Choice], readings: Readings, referee: ReceiverModel) -> Procedure[Readings]:
        """Another transmitter only adds power, so a beam is read until its two lowest readings agree."""
        power, field = readings.power.copy(), None if readings.field is None else readings.field.copy()
        for place in np.argsort(-np.nan_to_num(power)).tolist():
            if not power[place] > _COULD_WIN * self._highest_confirmed:
                break
            votes = [(float(power[place]), None if field is None else field[place])]
            for _ in range(_MOST_VOTES - 1):
                again = yield from self._spend(Measure([beams[place]], "outvote"))
                if not np.isnan(again.power[0]):
                    votes.append((float(again.power[0]), None if again.field is None else again.field[0]))
                    votes.sort(key=lambda vote: vote[0])
                # Among hundreds of beams, one is often hit twice in a row, so a new leader needs one more vote.
                least_votes = _VOTES_FOR_THE_TOP if votes[0][0] > 2 * self._highest_confirmed else 2
                if len(votes) >= least_votes and referee.agree(votes[0][0], votes[1][0]):
                    break
            # Two that agree are as good as each other. If none do, the source has dropped out for the lowest.
            is_settled = len(votes) == 1 or referee.agree(votes[0][0], votes[1][0])
            if not (is_settled and referee.agree(votes[0][0], power[place])):
                power[place], own_field = votes[0 if is_settled else 1]
                if field is not None:
                    field[place] = own_field
            self._highest_confirmed = max(self._highest_confirmed, power[place])
        return Readings(power, field)


def has_changed(receiver: ReceiverModel, one: float, other: float) -> bool:
    """A change counts if the receiver's scatter cannot explain it, and it is large enough to cost a beam much."""
    return min(one, other) < CLEARLY_LESS * max(one, other) and not receiver.agree(one, other)


def _key(choice: Choice) -> Choice:
    """A pair is the same with its number and without."""
    return joined(parts_of(choice))
