"""The methods that a local bench and a daemon's client share."""

from abc import ABC, abstractmethod
from typing import Any, Self, TypeVar

import msgspec

from ..codebook.file import encode_codebook
from ..codebook.model import Codebook
from ..errors import InputError
from .requests import Request, checked
from .results import Checkup, Result, Status

T = TypeVar("T")


class Operations(ABC):
    """Keyword arguments named in `**sounding` override the config's `sounding` section for that call."""

    def sweep(self, *, label: str | None = None, **sounding: Any) -> Result:
        """Sound the beams, feed the winner back, and latch it."""
        return self._call(Result, "sweep", label=label, sounding=sounding)

    def steer(self, az_deg: float, el_deg: float = 0.0, *, label: str | None = None) -> Result:
        """Latch one full-gain beam."""
        return self._call(Result, "steer", az_deg=az_deg, el_deg=el_deg, label=label)

    def select(self, beam: int, *, label: str | None = None) -> Result:
        """Latch one beam of the codebook."""
        return self._call(Result, "select", beam=beam, label=label)

    def check(
        self, az_deg: float | None = None, el_deg: float = 0.0, *, elements: bool = True, **sounding: Any
    ) -> Checkup:
        """Try each part of the bench. Give the receiver's direction to test for a mirrored axis."""
        return self._call(Checkup, "check", az_deg=az_deg, el_deg=el_deg, elements=elements, sounding=sounding)

    def safe(self, *, reset: bool = False) -> bool:
        """Pinch off any amplifiers, and say whether there are some. Reset only with their drain supply off."""
        return self._call(bool, "safe", reset=reset)

    def load_codebook(self, codebook: Codebook) -> Status:
        """Use this codebook from now on. The latched beam stays."""
        if not isinstance(codebook, Codebook):
            raise InputError("load_codebook takes a Codebook; read a file with phasectl.load_codebook first")
        return self._call(Status, "load_codebook", codebook=msgspec.json.decode(encode_codebook(codebook)))

    def status(self) -> Status:
        """Safe to call from another thread."""
        return self._call(Status, "status")

    def abort(self) -> bool:
        """End the operation under way, and say whether there was one. Safe to call from another thread."""
        return self._call(bool, "abort")

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close()

    def _call(self, returns: type[T], op: str, **fields: Any) -> T:
        answer: T = self._perform(checked({"op": op, **fields}), returns)
        return answer

    @abstractmethod
    def _perform(self, request: Request, returns: type) -> Any: ...
