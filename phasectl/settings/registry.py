"""The one way in which boards, bridges, receivers and strategies get the names that a config uses."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any


def import_place(place: str) -> Any:
    """Return what "module:name" points to."""
    module_name, _, attribute = place.partition(":")
    return getattr(import_module(module_name), attribute)


class Registry[T](Mapping[str, T]):
    """The choices for one key of the config, by name. The first is the default.

    A choice is given as "module:name" and imported only when a config asks for it. So a command starts no slower as
    choices are added, and a choice that cannot be imported does not break the others.
    """

    def __init__(self, places: Mapping[str, str]) -> None:
        self._places = dict(places)

    def register(self, name: str, place: str) -> None:
        """Add the choice that `place`, written as "module:name", points to."""
        self._places[name] = place

    @property
    def default(self) -> T:
        return self[next(iter(self))]

    def names(self) -> Iterator[str]:
        """Yield the names to suggest to a user who has given an unknown one."""
        return iter(self)

    def __getitem__(self, name: str) -> T:
        choice: T = import_place(self._places[name])
        return choice

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
