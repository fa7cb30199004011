"""The report for people: findings grouped by code, a verdict for each file, and a closing count."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from spikeio.validation.findings import FileReport, Finding, Report
from spikeio.validation.reports.lines import closing_count, format_name, inert, placed, reason_line
from spikeio.wording import counted, listed

# Past this many files, those that need nothing are counted and not named.
_MOST_VERDICTS = 30


def render(report: Report) -> str:
    if [file.status for file in report.files] == ["unchecked"]:
        return inert(reason_line(report.files[0]))
    return "\n".join(map(inert, [*_findings_by_code(report), *_verdicts(report), closing_count(report)]))


def _findings_by_code(report: Report) -> Iterator[str]:
    groups: dict[tuple[str, str], list[tuple[str, Finding]]] = {}
    for file in report.files:
        for finding in file.findings:
            groups.setdefault((finding.severity, finding.code), []).append((file.path, finding))
    for (severity, code), members in sorted(groups.items()):
        yield f"{severity} {code} ({len(members):,})"
        by_hint: dict[str, list[str]] = {}
        for path, finding in members:
            by_hint.setdefault(finding.hint, []).append(f"  {path}: {placed(finding)}")
        for hint, lines in by_hint.items():
            yield from lines
            if hint:
                yield f"  Remedy: {hint}"
        yield ""


def _verdicts(report: Report) -> Iterator[str]:
    every_file = len(report.files) <= _MOST_VERDICTS
    for file in report.files:
        if every_file or file.status in ("invalid", "unchecked"):
            yield f"{file.status:<9}  {_verdict(file)}"
    if not every_file:
        valid = Counter(_contents(file) for file in report.files if file.status == "valid")
        for contents, count in sorted(valid.items()):
            yield f"{'valid':<9}  {counted(count, 'file')} ({contents})"


def _verdict(file: FileReport) -> str:
    if not file.datasets:
        return reason_line(file)
    only_warnings = file.status == "invalid" and all(finding.severity != "error" for finding in file.findings)
    return f"{file.path} ({_contents(file)}){': warnings count in strict mode' if only_warnings else ''}"


def _contents(file: FileReport) -> str:
    names = listed(sorted({format_name(dataset.format, dataset.version) for dataset in file.datasets}))
    return names if len(file.datasets) == 1 else f"{counted(len(file.datasets), 'data set')}: {names}"
