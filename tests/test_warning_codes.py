"""The catalogue of warning codes agrees with the source and the manual, and users get only plain strings."""

import ast
import pickle
import re
import runpy

import msgspec
import pytest

from bare_codes import bare_codes
from phasectl.errors import CodedWarning, received_warning, warning_fields
from phasectl.warning_codes import WarningCode
from support import ROOT


@pytest.fixture(scope="module")
def modules():
    """The parsed modules that have to do with warnings, other than the catalogue."""
    texts = {path: path.read_text(encoding="utf-8") for path in (ROOT / "phasectl").rglob("*.py")}
    del texts[ROOT / "phasectl/warning_codes.py"]
    return {str(path.relative_to(ROOT)): ast.parse(text) for path, text in texts.items() if "warn" in text.lower()}


def members_given_in(tree):
    """Return the names of the members that a module uses, other than to recognize a warning."""
    comparisons = [node for node in ast.walk(tree) if isinstance(node, ast.Compare | ast.Set)]
    compared = {part for comparison in comparisons for part in ast.walk(comparison)}
    attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute) and node not in compared]
    return {node.attr for node in attributes if isinstance(node.value, ast.Name) and node.value.id == "WarningCode"}


def test_the_source_spells_no_code(modules):
    found = [(path, word.lineno, word.value) for path, tree in modules.items() for word in bare_codes(tree)]
    assert found == [], "use a member of WarningCode, or add one"


def test_every_code_in_the_catalogue_is_given_somewhere(modules):
    given = {name for tree in modules.values() for name in members_given_in(tree)}
    assert set(WarningCode.__members__) - given == set()


@pytest.mark.parametrize(
    "source",
    [
        'CodedWarning("new", text)',
        'CodedWarning(code="new", text="words")',
        'table.warn("new" if is_new else WarningCode.LAG, text)',
        'self._warnings.add("new", text)',
        'kind = "new"; CodedWarning(kind, text)',
        'kind, text = "new", "words"; CodedWarning(kind, text)',
        'codes = ["new"] * len(texts)',
        'warning.code != "new"',
        '"new" in (earlier.warning_codes or ())',
        'codes_of(warnings) & {"new"}',
    ],
)
def test_a_bare_code_is_noticed(source):
    assert [word.value for word in bare_codes(ast.parse(source))] == ["new"]


def test_each_member_is_named_for_its_code():
    assert [code.name.lower() for code in WarningCode] == [code.value for code in WarningCode]


def test_the_manuals_tables_are_up_to_date():
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    assert page == runpy.run_path(str(ROOT / "docs/make_warnings.py"))["with_fresh_tables"](page), "run `make docs`"
    assert sorted(re.findall(r"(?m)^\| `(\w+)` \|", page)) == sorted(WarningCode)


def test_users_get_a_plain_string_for_a_member():
    warning = CodedWarning(WarningCode.FLAT, "no peak")
    assert repr(warning) == "CodedWarning(code='flat', text='no peak')"
    assert b"WarningCode" not in pickle.dumps(warning)
    assert pickle.loads(pickle.dumps(warning)) == ("flat", "no peak")
    assert msgspec.json.encode(warning) == b'["flat","no peak"]'
    codes = warning_fields([warning, "only text", received_warning(None, "no code")])["warning_codes"]
    assert repr(codes) == "['flat', 'strategy', 'receiver']"


def test_a_code_from_outside_passes_through():
    stored = msgspec.json.decode(b'["too_hot", "70 C"]', type=CodedWarning)
    warnings = [CodedWarning("too_hot", "70 C"), received_warning("too_hot", "70 C"), stored]
    assert warning_fields(warnings) == {"warnings": ["70 C"] * 3, "warning_codes": ["too_hot"] * 3}
