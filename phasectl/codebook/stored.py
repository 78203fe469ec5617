"""The board's own beams, as the `codebook` section of a config lists them."""

from phasectl.errors import InputError
from phasectl.model.stored_beams import MAX_BEAM_NUMBER, StoredBeams
lazy from phasectl.files.tables.beam_lists import read_directions

from .settings import MAX_BEAMS, CodebookSettings


def load_stored_beams(settings: CodebookSettings) -> StoredBeams | None:
    """Return the beams to use, or None if the config's beams are not stored ones."""
    if not settings.is_stored:
        return None
    count = settings.beams if isinstance(settings.beams, int) else None
    if settings.directions is None:
        assert count is not None
        return StoredBeams.counted(count)

    rows = read_directions(settings.directions, MAX_BEAMS, MAX_BEAM_NUMBER)
    # Beside a list, `beams` may count either the beams that are listed or all that the board holds.
    if count is not None and count != len(rows.beam) and rows.beam[-1] >= count:
        raise InputError(
            f"{settings.directions} lists beam {rows.beam[-1]}, but codebook.beams says that the board holds only 0 to "
            f"{count - 1}; correct the list, or remove codebook.beams"
        )
    return StoredBeams(rows.beam.tolist(), rows.az_deg, rows.el_deg, rows.warnings)
