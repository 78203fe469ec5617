"""The choices that other installed packages add, through their entry points."""

import contextlib
from collections.abc import Iterator, Mapping
lazy from importlib.metadata import distributions

import msgspec

from phasectl.errors import InputError

from .registry import Registry, import_place


class EntryPoints:
    """The names that installed packages offer in one group. Looking for them imports no package."""

    def __init__(self, group: str) -> None:
        self._group = group
        self._found: dict[str, dict[str, str]] = {}
        """For each name that the last search found, the places that it points to and the package that gave each."""

    def __contains__(self, name: object) -> bool:
        """A search is slow, so it is made only for a name that the last one did not find."""
        if name not in self._found:
            self.search()
        return name in self._found

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def search(self) -> None:
        found: dict[str, dict[str, str]] = {}
        for package in distributions():
            with contextlib.suppress(Exception):  # one package's damaged metadata must not hide the others
                for entry in package.entry_points.select(group=self._group):
                    found.setdefault(entry.name, {})[entry.value.partition("[")[0].replace(" ", "")] = package.name
        self._found = found

    def place_of(self, name: str, what: str, instead: str) -> str:
        """Return the name's "module:name". `what` and `instead` are for the error, if two packages offer it."""
        if len(self._found[name]) > 1:
            packages = " and ".join(sorted(self._found[name].values()))
            raise InputError(f"{what} {name} is offered by both {packages}; uninstall one, or {instead}")
        (place,) = self._found[name]
        return place


class OpenRegistry[T](Registry[T]):
    """Has the built-in choices, and one for each entry point in a `group`.

    The installed packages are searched only for a name that is not built in, so they neither slow nor break the
    built-in choices, and cannot replace one. No package is imported here. Its choice is a subclass of the settings
    class at `base`, which holds the `entry_point` to load when it is needed.
    """

    def __init__(self, places: Mapping[str, str], group: str, base: str) -> None:
        super().__init__(places)
        self._base = base
        self._installed = EntryPoints(group)
        self._classes: dict[tuple[str, str], T] = {}

    def __contains__(self, name: object) -> bool:
        if super().__contains__(name):
            return True
        self._installed.search()
        return name in self._installed

    def __getitem__(self, name: str) -> T:
        if super().__contains__(name):
            return super().__getitem__(name)
        if name not in self._installed:
            raise KeyError(name)
        place = self._installed.place_of(name, "type", "use type python")
        if (name, place) not in self._classes:
            self._classes[name, place] = msgspec.defstruct(  # type: ignore[assignment]
                name, [], bases=(import_place(self._base),), namespace={"entry_point": place}, tag=name, kw_only=True
            )
        return self._classes[name, place]

    def names(self) -> Iterator[str]:
        yield from self
        yield from (name for name in self._installed if name not in self._places)
