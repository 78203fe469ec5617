"""What every section of the config is made of."""

from typing import Annotated, Any

from msgspec import Meta, Struct

FilePath = Annotated[str, Meta(extra={"path": True})]
Program = Annotated[str, Meta(extra={"path": True, "or_command": True})]
"""A program's file, or a bare name that is to be found on PATH."""
Timeout = Annotated[float, Meta(gt=0, le=3600)]
Options = dict[str, Any]
"""Keys that are passed on to a lab's own code, and so can be anything."""


class Settings(Struct, frozen=True, kw_only=True):
    """A section of the config. `__post_init__` raises InputError for keys that contradict each other."""
