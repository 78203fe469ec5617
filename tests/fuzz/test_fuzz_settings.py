"""Configs, `--set`, quantities and the command line's own notations. No bench is opened from any of them."""

import math
import shutil
from pathlib import Path

import msgspec
import pytest
from fuzzing import MARKS, fuzz
from mutations import NUMBERS, PUNCTUATION, UNITS, WORDS, as_file, damaged_text

from phasectl import load_config
from phasectl.bench.config.array_section import ArraySection
from phasectl.bench.config.loading import load_with_flags
from phasectl.cli.bench import _parse_null
from phasectl.cli.pattern import _parse_angles, _parse_beams
from phasectl.cli.session import parse_hold
from phasectl.files.yaml_tree import parse_yaml
from phasectl.settings.scalars import parse_float, parse_int, parse_untyped
from support import ROOT

pytestmark = MARKS


@pytest.fixture
def configs():
    """Each example's text, without its comments, beside copies of the tables that it names."""
    shutil.copytree(ROOT / "configs", ".", dirs_exist_ok=True)
    texts = {path.name: path.read_text() for path in sorted(Path().glob("*.yaml"))}
    return {
        name: "\n".join(filter(None, (line.partition("#")[0].rstrip() for line in text.splitlines())))
        for name, text in texts.items()
    }


def keys_of(section, prefix=""):
    for field in msgspec.structs.fields(section):
        value = ArraySection() if field.name == "array" else getattr(section, field.name)
        yield prefix + field.encode_name
        if isinstance(value, msgspec.Struct):
            yield from keys_of(value, f"{prefix}{field.encode_name}.")


def yaml_value(rng, depth=0):
    choice = rng.random()
    if choice < 0.6 or depth > 2:
        return rng.choice(NUMBERS) + (rng.choice(UNITS) if choice < 0.1 else "")
    if choice < 0.75:
        return rng.choice([*WORDS, *PUNCTUATION, "\udcff", "links.csv", "lattice.csv", "states.csv"])
    if choice < 0.95:
        return f"[{', '.join(yaml_value(rng, depth + 1) for _ in range(rng.choice((1, 2, 2, 2, 3))))}]"
    return f"{{{rng.choice(['type', 'file', 'az_deg', 'x'])}: {yaml_value(rng, depth + 1)}}}"


def assert_can_be_recorded(config):
    """Every run stores its config as JSON."""
    assert config.array.elements > 0
    assert msgspec.json.encode(config)


def test_a_damaged_config_is_read_or_refused(configs):
    def check(data):
        Path("bench.yml").write_bytes(data)
        assert_can_be_recorded(load_config("bench.yml"))

    fuzz(100, lambda rng: as_file(rng, damaged_text(rng, rng.choice(list(configs.values())))), check)


def test_any_value_for_any_key_is_taken_or_refused(configs):
    keys = {name: list(keys_of(load_config(name))) for name in configs}

    def generate(rng):
        name = rng.choice(list(keys))
        flags = [f"{rng.choice(keys[name])}={yaml_value(rng)}" for _ in range(rng.choice((1, 1, 2)))]
        return name, [damaged_text(rng, flag) if rng.random() < 0.1 else flag for flag in flags]

    fuzz(100, generate, lambda given: assert_can_be_recorded(load_with_flags(*given)[0]))


def test_any_run_of_yaml_tokens_is_a_tree_or_is_refused():
    tokens = [*PUNCTUATION, *WORDS, "a: ", "\n  ", "- ", "? ", "&a ", "<<: ", "%YAML 1.1\n", "...", "|\n", "1", "b"]

    def check(text):
        assert isinstance(parse_yaml(text, "file").value, str | list | dict | None)

    fuzz(300, lambda rng: "".join(rng.choices(tokens, k=rng.randint(1, 10))), check)


def test_a_quantity_is_finite_or_is_refused():
    def check(text):
        assert not isinstance(value := parse_untyped(text), float) or math.isfinite(value)
        try:
            assert math.isfinite(parse_float(text, "frequency_hz"))
            assert parse_int(text) == pytest.approx(parse_float(text, ""))
        except ValueError as error:  # The converter shows these words after the key, so they must be its own.
            assert str(error).startswith(("is ", "has "))

    fuzz(500, lambda rng: damaged_text(rng, rng.choice(NUMBERS) + rng.choice(UNITS)), check)


def test_a_quantity_is_the_same_in_any_unit():
    def generate(rng):
        key, unit, exponent = rng.choice([("hz", "GHz", 9), ("hz", "kHz", 3), ("s", "us", -6), ("mm", "m", 3)])
        number = f"{rng.uniform(-999, 999):.{rng.randrange(9)}f}"
        return f"{number}{rng.choice(['', ' '])}{unit}", f"x_{key}", float(f"{number}e{exponent}")

    def check(given):
        assert parse_float(*given[:2]) == given[2]

    fuzz(150, generate, check, refusals=())


def test_a_range_of_angles_runs_between_its_ends_or_is_refused():
    def check(text):
        angles_deg = _parse_angles("--az", text)
        low_deg, high_deg = sorted(map(float, (text.split(":") * 2)[:2]))
        slack_deg = 1e-6 * (high_deg - low_deg)
        assert all(low_deg - slack_deg <= angle <= high_deg + slack_deg for angle in angles_deg)
        assert min(angles_deg) <= low_deg and max(angles_deg) >= high_deg

    fuzz(250, lambda rng: damaged_text(rng, rng.choice(["-60:60:5", "10:-10:2.5", "12"])), check)


@pytest.mark.parametrize("parse", [_parse_null, _parse_beams, parse_hold])
def test_a_list_on_the_command_line_keeps_every_number_or_is_refused(parse):
    def check(text):
        found = parse(text)
        assert (1 if isinstance(found, int) else len(found)) == text.count(",") + 1

    fuzz(100, lambda rng: damaged_text(rng, rng.choice(["-12,5", "3", "0,5,6"])), check)
