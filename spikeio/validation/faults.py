"""Single faults, and how repeats of one fault become one finding."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from spikeio.matlab import Char, Value, ValuePath, describe
from spikeio.validation.codes import CodeInfo
from spikeio.validation.findings import Finding
from spikeio.wording import counted, listed, with_article

_ERRORS_LISTED_SINGLY = 5
_REPEATS_NAMED = 4


class Fault(NamedTuple):
    info: CodeInfo
    # From the data set to the offending value, and then to its first offending element, such as "(4)".
    path: ValuePath
    message: str
    subscripts: str = ""

    @property
    def kind(self) -> tuple[str, ValuePath]:
        """Faults of one kind differ only in the cell that they are in."""
        return self.info.code, tuple(step for step in self.path if isinstance(step, str))


def shown(value: Value) -> str:
    """A short text itself, and of anything else its size and class."""
    is_line = isinstance(value, Char) and value.shape[0] == 1 and value.units.size <= 60
    return f"'{value}'" if is_line else with_article(describe(value))


def grouped(faults: Iterable[Fault], locate: Callable[[ValuePath], str]) -> tuple[Finding, ...]:
    kinds: dict[tuple[str, ValuePath], dict[tuple[ValuePath, str], Fault]] = {}
    for fault in faults:
        kinds.setdefault(fault.kind, {}).setdefault((fault.path, fault.subscripts), fault)
    findings: list[Finding] = []
    for kind in kinds.values():
        repeats = sorted(kind.values(), key=lambda fault: [step for step in fault.path if isinstance(step, int)])
        singly = repeats[0].info.severity == "error" and len(repeats) <= _ERRORS_LISTED_SINGLY
        findings += [_finding(group, locate) for group in ([[fault] for fault in repeats] if singly else [repeats])]
    return tuple(sorted(findings, key=lambda finding: finding.severity))


def _finding(repeats: list[Fault], locate: Callable[[ValuePath], str]) -> Finding:
    first, *others = repeats
    message = first.message
    if others:
        places = [locate(fault.path) for fault in others[:_REPEATS_NAMED]]
        places += [counted(len(others) - len(places), "more cell")] if len(others) > len(places) else []
        message += f"; likewise {listed(places)}"
    info = first.info
    return Finding(info.code, info.severity, locate(first.path) + first.subscripts, message, info.hint)
