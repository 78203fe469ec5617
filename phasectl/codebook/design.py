"""From the `codebook` section of a config to a codebook."""

from ..errors import InputError
from ..geometry import Array
from .file import load_codebook
from .model import Codebook, fitted
from .settings import CodebookSettings
from .song import design_song


def obtain(array: Array, settings: CodebookSettings) -> Codebook:
    if settings.file is None:
        return design_song(array, settings)
    codebook = load_codebook(settings.file, array)
    try:
        return fitted(codebook, array)
    except InputError as error:
        raise InputError(f"{settings.file}: {error}") from None
