"""The methods that `codebook.method` can name.

What a config is checked against is declared here, so a method's own file, and scipy, are imported only to design.
"""

from typing import NamedTuple

from phasectl.model.array import Array


class Method(NamedTuple):
    place: str
    """Where its `Designer` is, as "module:name"."""
    fits_any_array: bool = False
    """Otherwise it needs a full, uniform grid, and on sub-arrays it is asked for the beams of one chain."""
    reads_paths: bool = False
    """Whether it can fit the links in `codebook.paths`."""
    is_slow: bool = False
    """On a uniform grid, `codebook compare` leaves it out unless it is named."""


METHODS = {
    "song": Method("phasectl.codebook.methods.song:SONG"),
    "optimized": Method(
        "phasectl.codebook.methods.site:OPTIMIZED", fits_any_array=True, reads_paths=True, is_slow=True
    ),
    "hur_style": Method("phasectl.codebook.methods.baselines:HUR_STYLE"),
    "alkhateeb": Method("phasectl.codebook.methods.baselines:ALKHATEEB"),
    "alkhateeb_centred": Method("phasectl.codebook.methods.baselines:ALKHATEEB_CENTRED"),
    "dft": Method("phasectl.codebook.methods.baselines:DFT"),
    "steering": Method("phasectl.codebook.methods.baselines:STEERING", fits_any_array=True),
}


def methods_for(array: Array) -> list[str]:
    """Return the methods that can design for this array."""
    return [name for name, method in METHODS.items() if array.is_uniform or method.fits_any_array]
