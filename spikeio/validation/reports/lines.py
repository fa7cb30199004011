"""The sentences that the reports share."""

from __future__ import annotations

import re
from collections import Counter

from spikeio.validation.findings import FileReport, Finding, Report
from spikeio.wording import counted, printable

# CI runners obey a log line that starts with `::`, or holds `##[` or `##vso[` anywhere.
_RUNNER_COMMAND = re.compile(r"^(\s*):(?=:)|#(?=#(?:vso)?\[)")


def inert(line: str) -> str:
    """`line` made safe for a terminal and for a CI log."""
    return _RUNNER_COMMAND.sub(lambda found: f"{found[0][:-1]}\\x{ord(found[0][-1]):x}", printable(line))


def placed(finding: Finding) -> str:
    return f"{finding.location}: {finding.message}" if finding.location else finding.message


def with_remedy(finding: Finding) -> str:
    sentence = placed(finding)
    return f"{sentence}{'' if sentence.endswith('.') else '.'} {finding.hint}" if finding.hint else sentence


def format_name(format: str, version: str) -> str:
    """A format that has only ever had one version goes by its name."""
    return format if version == "1" else f"{format} {version}"


def reason_line(file: FileReport) -> str:
    """The file's name, once, and why it was not checked."""
    reason = file.reason or file.status
    return reason if reason.startswith((f"{file.path}:", f"{file.path} ")) else f"{file.path}: {reason}"


def closing_count(report: Report) -> str:
    statuses = Counter(file.status for file in report.files)
    severities = Counter(finding.severity for finding in report.findings)
    verdicts = [
        f"{statuses[status]:,} {'could not be checked' if status == 'unchecked' else status}"
        for status in ("valid", "invalid", "unchecked", "skipped")
        if statuses[status]
    ]
    files = f"{counted(len(report.files), 'file')}: {', '.join(verdicts)}." if verdicts else "No files."
    if not statuses["valid"] + statuses["invalid"]:
        return f"{files} Nothing was checked."
    findings = f"{counted(severities['error'], 'error')}, {counted(severities['warning'], 'warning')}"
    ignored = f", {counted(report.ignored, 'finding')} ignored by the configuration" if report.ignored else ""
    return f"{files} {findings}{ignored}."
