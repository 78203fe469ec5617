"""YAML as a tree of untyped text, so that the schema, not the spelling, decides what `010` or `off` means."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import yaml

from phasectl.errors import InputError

MAX_DEPTH = 20
MAX_NODES = 200_000

_NULLS = ("", "~", "null", "Null", "NULL")
_BACKSLASH_ADVICE = "a backslash inside double quotes starts an escape; put a Windows path in single quotes"


@dataclass(frozen=True)
class Node:
    """One value of a YAML document, with where it came from, so that an error can point to it."""

    value: str | list[Node] | dict[str, Node] | None
    where: str
    """The file and line, or the flag, that it came from."""
    folder: str = ""
    """What a relative path in it is relative to."""
    is_quoted: bool = False
    """Whether it was written as text, which matters only where no schema gives it a type."""


def parse_yaml(text: str, source: str, folder: str = "", *, numbered: bool = True) -> Node:
    """Return the document's root. With `numbered`, each node's `where` includes its line number."""
    builder = _Builder(text, source, folder, numbered)
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        if no_break_space := re.search(r"^[^#\n]*\u00a0", text, re.MULTILINE):
            where = builder.where(text.count("\n", 0, no_break_space.end()))
            raise InputError(f"{where}: a no-break space, as copied from a web page; use plain spaces") from None
        raise InputError(f"{builder.where(line)}: {_explain(error)}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None


def _explain(error: yaml.MarkedYAMLError) -> str:
    problem = error.problem or ""
    if "'\\t'" in problem:
        return "a tab, which YAML does not allow here; use spaces"
    if "escape" in problem:
        return _BACKSLASH_ADVICE
    return f"not valid YAML: {problem}; check the indentation, brackets and quotes"


class _Builder:
    """Builds the tree from the YAML parser's events, within limits on its depth and its size."""

    def __init__(self, text: str, source: str, folder: str, numbered: bool) -> None:
        self._text = text
        self._source = source
        self._folder = folder
        self._numbered = numbered
        self._events: Iterator[Any] = yaml.parse(text, Loader=yaml.BaseLoader)
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._node_count = 0

    def where(self, line: int) -> str:
        return f"{self._source}:{line + 1}" if self._numbered else self._source

    def document(self) -> Node:
        root = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self._events), ())
                if root is not None and node.value is not None:
                    raise InputError(f"{node.where}: a second YAML document; remove the --- above it")
                if root is None:
                    root = node
        return root or Node(None, self._source)

    def _node(self, event: Any, keys: tuple[str, ...]) -> Node:
        where = self.where(event.start_mark.line)
        count_before = self._node_count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{where}: *{event.anchor} names no anchor above it")
            node, size = self._anchors[str(event.anchor)]
            self._count_nodes(size, where)
            return node
        self._count_nodes(1, where)
        if len(keys) > MAX_DEPTH:
            raise InputError(f"{where}: nested deeper than the limit of {MAX_DEPTH} levels")
        if event.tag is not None:
            raise InputError(f"{where}: the YAML tag {event.tag} is not supported; remove it")
        if isinstance(event, yaml.ScalarEvent):
            node = Node(self._scalar(event, where), where, self._folder, bool(event.style))
        elif isinstance(event, yaml.SequenceStartEvent):
            items = enumerate(self._events_until(yaml.SequenceEndEvent))
            node = Node([self._node(item, (*keys, str(index))) for index, item in items], where)
        else:
            node = Node(self._mapping(keys), where)
        if event.anchor:
            self._anchors[event.anchor] = (node, self._node_count - count_before)
        return node

    def _scalar(self, event: Any, where: str) -> str | None:
        written = self._text[event.start_mark.index : event.end_mark.index]
        if event.style == '"' and "\\" in re.sub(r'\\[\\"/u]', "", written):
            raise InputError(f"{where}: {_BACKSLASH_ADVICE}")
        is_unquoted = not event.style
        if is_unquoted and event.value in _NULLS:
            return None
        try:  # JSON writes a rare character as two escapes, which the YAML parser leaves apart.
            return str(event.value).encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeError:
            raise InputError(f"{where}: a \\u escape that names no character; {_BACKSLASH_ADVICE}") from None

    def _mapping(self, keys: tuple[str, ...]) -> dict[str, Node]:
        mapping: dict[str, Node] = {}
        for event in self._events_until(yaml.MappingEndEvent):
            key = self._node(event, (*keys, ""))
            if not isinstance(key.value, str):
                raise InputError(f"{key.where}: a key must be a plain name")
            if key.value in mapping:
                raise InputError(
                    f"{key.where}: {'.'.join((*keys, key.value))} is repeated "
                    f"(first at {mapping[key.value].where}); keep one"
                )
            value = self._node(next(self._events), (*keys, key.value))
            mapping[key.value] = replace(value, where=key.where)
        return mapping

    def _events_until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _count_nodes(self, nodes: int, where: str) -> None:
        self._node_count += nodes
        if self._node_count > MAX_NODES:
            raise InputError(f"{where}: more than the limit of {MAX_NODES} values, counting those in aliases")
