"""Workflow commands, which GitHub Actions shows as annotations on the files."""

from __future__ import annotations

import os

from spikeio.validation.findings import Report
from spikeio.validation.reports.lines import closing_count, inert, reason_line, with_remedy


def render(report: Report) -> str:
    lines = []
    for file in report.files:
        if file.status == "unchecked":
            lines.append(_command("error", file.path, "could not be checked", reason_line(file)))
        for finding in file.findings:
            lines.append(_command(finding.severity, file.path, finding.code, f"{file.path}: {with_remedy(finding)}"))
    lines.sort(key=lambda line: not line.startswith("::error"))
    return "\n".join([*lines, closing_count(report)])


def _command(level: str, path: str, title: str, message: str) -> str:
    return f"::{level} file={_property(path.replace(os.sep, '/'))},title={_property(title)}::{_data(message)}"


def _data(text: str) -> str:
    return inert(text).replace("%", "%25")


def _property(text: str) -> str:
    return _data(text).replace(":", "%3A").replace(",", "%2C")
