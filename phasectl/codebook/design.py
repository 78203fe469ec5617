"""From the `codebook` section of a config to a codebook."""

from collections.abc import Callable

from ..errors import InputError
from ..geometry import Array
from .cache import Entry
from .file import load_codebook
from .model import Codebook, fitted
from .settings import CodebookSettings

MAX_WORDS = 1 << 24


def obtain(array: Array, settings: CodebookSettings, progress: Callable[[float], None] | None = None) -> Codebook:
    """The named file, the cached design, or a new one. A long design reports its progress from 0 to 1."""
    if settings.file is not None:
        stored = load_codebook(settings.file, array)
        try:
            return fitted(stored, array)
        except InputError as error:
            raise InputError(f"{settings.file}: {error}") from None
    entry = Entry(array, settings)
    codebook = entry.read()
    if codebook is None:
        progress = progress or (lambda _: None)
        codebook = design(array, settings, progress)
        progress(1.0)
        entry.write(codebook)
    return codebook


def design(array: Array, settings: CodebookSettings, progress: Callable[[float], None]) -> Codebook:
    # Imported here because a cached sweep needs none of it, and scipy is slow to load.
    from threadpoolctl import threadpool_limits

    beams = settings.beams[0] * settings.beams[1] if isinstance(settings.beams, tuple) else settings.beams or 32
    if beams * array.rf_chains * array.elements > MAX_WORDS:
        raise InputError(f"codebook.beams: {beams} beams for {array} is past the limit of {MAX_WORDS} words; use fewer")
    if settings.method == "optimized":
        from .optimized import design_optimized
        from .site import design_for_site
    from .baselines import design_baseline
    from .song import design_song

    # Threads only slow matrices this small, and would make the result depend on the number of cores.
    with threadpool_limits(1):
        if settings.method == "song":
            return design_song(array, settings)
        if settings.method != "optimized":
            return design_baseline(array, settings)
        if settings.paths:
            return design_for_site(array, settings, settings.paths, progress)
        return design_optimized(array, settings, progress)
