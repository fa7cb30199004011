"""What validation gives back. `schemas/report.json` describes the JSON form."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Literal

Severity = Literal["error", "warning"]
Status = Literal["valid", "invalid", "unchecked", "skipped"]


@dataclass(frozen=True)
class Finding:
    code: str
    severity: Severity
    location: str
    message: str
    hint: str

    def __str__(self) -> str:
        return f"{self.location}: {self.message} [{self.code}]. {self.hint}"


@dataclass(frozen=True)
class DatasetReport:
    variable: str | None
    format: str
    version: str
    versions: tuple[str, ...]
    findings: tuple[Finding, ...]

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "error"]

    @property
    def warnings(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "warning"]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"versions": list(self.versions), "findings": [asdict(f) for f in self.findings]}


@dataclass(frozen=True)
class FileReport:
    path: str
    status: Status
    reason: str | None = None
    datasets: tuple[DatasetReport, ...] = ()

    @classmethod
    def of(cls, path: str, datasets: Iterable[DatasetReport], strict: bool = False) -> FileReport:
        """The report on a file that was checked. With `strict`, a warning makes it invalid too."""
        checked = tuple(datasets)
        failed = any(dataset.findings if strict else dataset.errors for dataset in checked)
        return cls(path, "invalid" if failed else "valid", None, checked)

    @property
    def findings(self) -> list[Finding]:
        return [finding for dataset in self.datasets for finding in dataset.findings]

    def to_dict(self) -> dict[str, Any]:
        datasets = [dataset.to_dict() for dataset in self.datasets]
        return {"path": self.path, "status": self.status, "reason": self.reason, "datasets": datasets}


@dataclass(frozen=True)
class Report:
    """The verdict on one or more files. It is true when `valid` is, so that `assert spikeio.validate(path)` checks."""

    files: tuple[FileReport, ...]
    # Findings that the lab's configuration left out.
    ignored: int = 0

    @property
    def exit_code(self) -> int:
        """2 if a file could not be checked, or none was; else 1 if one is invalid; else 0."""
        statuses = {file.status for file in self.files} - {"skipped"}
        return 2 if not statuses or "unchecked" in statuses else int("invalid" in statuses)

    @property
    def valid(self) -> bool:
        return self.exit_code == 0

    @property
    def findings(self) -> list[Finding]:
        return [finding for file in self.files for finding in file.findings]

    def __bool__(self) -> bool:
        return self.valid

    def to_dict(self) -> dict[str, Any]:
        return {"valid": self.valid, "files": [file.to_dict() for file in self.files]}
