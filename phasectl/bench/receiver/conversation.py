"""One operation's messages to the receiver, and the readings that its replies become."""

import math
import secrets
from collections.abc import Callable

from msgspec import Struct

from phasectl.bench.clock import OperationClock
from phasectl.bench.ends.latcher import Latcher, LinkLatcher
from phasectl.hardware.receivers.meter import Sample, parse_sample, parse_warning
from phasectl.link.messages import Message
from phasectl.model.beam import pairs
from phasectl.model.reading import Reading, Setting

from .link import ReceiverLink
from .readings import ReadingLog


class Answer(Struct, frozen=True, gc=False):
    """A receiver's reply to `measure` or `sound`, when it came, and what each end had latched for it."""

    reply: Message
    has_power: bool
    at_s: float
    stage: str
    tx: Setting
    rx: Setting | None


class Conversation:
    """The receiver as a sampler sees it. Whatever it measures goes into `log`."""

    def __init__(self, link: ReceiverLink, log: ReadingLog, clock: OperationClock) -> None:
        self.link, self.log = link, log
        self._clock = clock
        self._token = secrets.token_hex(4)  # tells the receiver which messages belong together
        self._name = link.name

    def notify(self, op: str, **fields: object) -> None:
        """Send news, such as the start of a sweep. A receiver that only measures may answer it with an error."""
        reply = self.link.requester.exchange(op, {"sweep": self._token, **fields})
        if op == "begin":
            self.link.has_begun = True
            self.link.wants_words = reply.get("want_words") is True
            self.link.takes_any_beam = reply.get("any_beam") is True

    def ask(self, op: str) -> Message:
        return self.link.requester.ask(op, sweep=self._token)

    def read(self, latcher: LinkLatcher, op: str, stage: str, meanwhile: Callable[[], None] | None = None) -> Answer:
        """Have what is latched measured or sounded. `meanwhile` is called while the reply is awaited."""
        clock, tx, rx = self._clock, latcher.by_name["tx"], latcher.by_name.get("rx")
        clock.raise_if_aborted()
        tx_setting, rx_setting = tx.setting(), None
        fields = self._describe(tx, tx_setting)
        fields["sweep"] = self._token
        if rx is not None:
            rx.keep_alive()
            rx_setting = rx.setting()
            fields["rx"] = self._describe(rx, rx_setting)
            if op == "sound":  # The receiver's rule names a pair by one number, as it would a beam.
                fields["beam"], fields["tx_beam"] = latcher.pair_number, fields["beam"]
        started_s = clock.now_s()
        reply = self.link.requester.ask_during(meanwhile, op, fields)
        ended_s = clock.now_s()
        self.log.timing.measure_s += ended_s - started_s
        self.log.probes += 1
        return Answer(reply, op == "measure", ended_s, stage, tx_setting, rx_setting)

    def take_in(self, answer: Answer) -> Sample:
        """Log an answer, and return its sample. The power is NaN where the receiver has kept it to itself."""
        if not answer.has_power:
            self.log.warn(parse_warning(answer.reply))
            return Sample(math.nan)
        sample = parse_sample(answer.reply, self.link.requester.name)
        self.add(sample, answer.at_s, answer.stage, answer.tx, answer.rx)
        return sample

    def add(self, sample: Sample, at_s: float, stage: str, tx: Setting, rx: Setting | None) -> None:
        if sample.warning is not None:
            self.log.warn(sample.warning)
        power_db = None if math.isnan(sample.power_db) else sample.power_db
        self.log.add(Reading(self._clock.epoch_s + at_s, self._name, stage, power_db, sample.iq, tx, rx))

    def _describe(self, latcher: Latcher, setting: Setting) -> dict[str, object]:
        """Tell the receiver what is latched, so that a recording or a lab's own simulator can answer for it."""
        fields: dict[str, object] = {"beam": setting.number}
        if setting.az_deg is not None:
            fields["az_deg"], fields["el_deg"] = setting.az_deg, setting.el_deg
        if setting.number is None and (other := self.link.stand_ins.get(latcher.end.name)):
            fields = {"beam": other.number, "az_deg": other.az_deg, "el_deg": other.el_deg, "stand_in": True}
        if self.link.wants_words and setting.beam is not None:
            fields["words"] = latcher.end.config.array.listed(setting.beam.words)
            fields["baseband"] = pairs(setting.beam.baseband)
        return fields
