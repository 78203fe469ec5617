"""The figures of a shaped beam, as a result carries them. docs/shaped-beams.md describes each field."""

from msgspec import Struct


class Null(Struct, kw_only=True):
    """One null. Its levels are in dB relative to the beam's gain towards its aim."""

    az_deg: float
    el_deg: float
    depth_db: float
    expected_depth_db: float | None
    """The mean depth once the calibration's uncertainty is allowed for, or None if that is not known."""


class Shaping(Struct, kw_only=True):
    """What a shaped beam reaches. Every figure is predicted from the words and gains, and none is measured."""

    means: str
    """What set the elements' amplitudes: `gains`, `chains`, or `phase` if nothing could."""
    nulls: list[Null]
    wanted_sidelobe_db: float | None
    sidelobe_db: float | None
    expected_sidelobe_db: float | None
    gain_loss_db: float
    """How much weaker the beam is towards its aim than the beam that is not shaped."""
    attenuation_db: float
    """The part of that loss which is power that the lowered gains take away."""
    peak_az_deg: float
    peak_el_deg: float
    gain_db: list[list[float]] | None
    """The gains that were set, as [chain][element], or None if shaping set none."""
