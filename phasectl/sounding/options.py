"""Check the keys of `sounding.options` against the class that a strategy has declared for them."""

from collections.abc import Mapping

import msgspec

from phasectl.errors import InputError


def typed_options[OptionsT: msgspec.Struct](
    given: Mapping[str, object], kind: type[OptionsT], strategy: str
) -> OptionsT:
    """Return the options as that class, or raise an InputError that names the key at fault."""
    fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
    for name in given:
        if name not in fields:
            raise InputError(f"unknown key sounding.options.{name}; strategy {strategy} takes {', '.join(fields)}")
    for name, field in fields.items():
        if field.required and name not in given:
            raise InputError(f"sounding.options.{name} is missing; strategy {strategy} needs it")
        if name in given:
            try:
                msgspec.convert(given[name], field.type)
            except msgspec.ValidationError as error:
                problem = f"{given[name]!r:.60} does not suit strategy {strategy}"
                raise InputError(f"sounding.options.{name}: {problem}. {error}") from None
    try:
        return msgspec.convert(given, kind)
    except msgspec.ValidationError as error:  # The class's own `__post_init__` has refused them.
        raise InputError(f"sounding.options: {error}") from None
