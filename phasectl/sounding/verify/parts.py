"""Treat a choice as one part for each end, so that the same code checks a link with one array or with two."""

from collections.abc import Sequence

from phasectl.model.probes import Choice, EndChoice, Pair


def parts_of(choice: Choice) -> list[EndChoice]:
    return [choice.tx, choice.rx] if isinstance(choice, Pair) else [choice]


def is_numbered(choice: Choice) -> bool:
    """Return whether every part is a beam of its end's codebook."""
    return all(isinstance(part, int) for part in parts_of(choice))


def joined(parts: Sequence[EndChoice]) -> Choice:
    return parts[0] if len(parts) == 1 else Pair(parts[0], parts[1])


def with_part(parts: Sequence[EndChoice], place: int, part: EndChoice) -> Choice:
    return joined([*parts[:place], part, *parts[place + 1 :]])
