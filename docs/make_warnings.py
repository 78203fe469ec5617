"""Write the tables of warnings.md from the catalogue of codes. `make docs` runs this."""

from pathlib import Path

from phasectl.warning_codes import Topic, WarningCode

PAGE = Path(__file__).with_name("warnings.md")
MARKER = "<!-- `make docs` writes the rest of this page from phasectl/warning_codes.py. -->\n"


def table_of(topic: Topic) -> str:
    lines = [f"## {topic.value}", "", "| Code | Meaning | See |", "|---|---|---|"]
    for code in WarningCode:
        if code.topic is topic:
            page_name = Path(code.page.partition("#")[0]).stem.replace("-", " ")
            lines.append(f"| `{code}` | {code.meaning} | [{page_name}]({code.page}) |")
    return "\n".join(lines) + "\n"


def with_fresh_tables(page: str) -> str:
    """Keep the page's text as far as the marker, and put the catalogue's tables after it."""
    introduction, marker, _ = page.partition(MARKER)
    if not marker:
        raise SystemExit(f"{PAGE} has lost the line after which its tables go: {MARKER}")
    return "\n".join([introduction + marker, *map(table_of, Topic)])


if __name__ == "__main__":
    PAGE.write_text(with_fresh_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
