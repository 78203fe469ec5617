"""The readings of one operation, and the warnings that came with them."""

import math
from collections.abc import Callable
from typing import NamedTuple

from phasectl.bench.results import Reading, RxAim
from phasectl.errors import CodedWarning
from phasectl.hardware.receivers.meter import Sample, parse_sample, parse_warning
from phasectl.link.messages import Message
from phasectl.model.probes import Probe


class Answer(NamedTuple):
    """A receiver's reply to `measure` or `sound`, and what each end had latched for it."""

    reply: Message
    sender: str
    has_power: bool
    stage: str
    tx: Probe
    rx: Probe | None


class ReadingLog:
    """Keeps each reading, and passes it on to `on_reading`."""

    def __init__(self, on_reading: Callable[[Reading], None]) -> None:
        self._on_reading = on_reading
        self.readings: list[Reading] = []
        self.warnings: dict[str, CodedWarning] = {}
        """The first warning with each code."""

    def take_in(self, answer: Answer) -> Sample:
        self.note_warning_in(answer.reply)
        if not answer.has_power:
            return Sample(math.nan)
        sample = parse_sample(answer.reply, answer.sender)
        self.add(sample, answer.stage, answer.tx, answer.rx)
        return sample

    def add(self, sample: Sample, stage: str, tx: Probe, rx: Probe | None) -> None:
        rx_aim = RxAim(*rx[1:]) if rx is not None and any(each is not None for each in rx[1:]) else None
        power_db = None if math.isnan(sample.power_db) else sample.power_db
        reading = Reading(tx.number, power_db, stage, tx.az_deg, tx.el_deg, rx_aim)
        self.readings.append(reading)
        self._on_reading(reading)

    def note_warning_in(self, reply: Message) -> None:
        if warning := parse_warning(reply):
            self.warn(warning)

    def warn(self, warning: CodedWarning) -> None:
        self.warnings.setdefault(warning.code, warning)
