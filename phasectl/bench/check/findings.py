"""The steps of a check, each of which may fail without ending the rest."""

from collections.abc import Callable
from typing import Literal

from phasectl.bench.requests import Aborted
from phasectl.bench.results import Checkup, Finding
from phasectl.errors import BenchError, InputError

type Verdict = tuple[Literal["ok", "skipped", "warning", "failed"], str]
"""A step's status, and what was found. A remedy follows a semicolon."""


class Findings:
    def __init__(self) -> None:
        self._findings: list[Finding] = []

    def step(self, name: str, attempt: Callable[[], Verdict]) -> bool:
        """Record one step's verdict, or its error, and return whether later steps can rely on that part."""
        try:
            status, detail = attempt()
        except Aborted:
            raise
        except (BenchError, InputError) as error:
            status, detail = "failed", str(error)
        self._findings.append(Finding(name, status, detail))
        return status in ("ok", "warning")

    def skip(self, name: str, reason: str) -> None:
        self._findings.append(Finding(name, "skipped", reason))

    def checkup(self) -> Checkup:
        return Checkup(all(finding.status != "failed" for finding in self._findings), self._findings)
