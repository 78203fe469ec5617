"""What every section of the config is made of."""

from typing import Annotated

from msgspec import Meta, Struct

FilePath = Annotated[str, Meta(extra={"path": True})]
Timeout = Annotated[float, Meta(gt=0, le=3600)]


class Settings(Struct, frozen=True, kw_only=True):
    """A section of the config. `__post_init__` raises InputError for keys that contradict each other."""
