"""What a migration is asked to do, and what it records about each file."""

from __future__ import annotations

import sys
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from spikeio.validation.reports.lines import format_name
from spikeio.version import __version__
from spikeio.wording import listed

Status: TypeAlias = Literal["migrated", "up-to-date", "skipped", "invalid", "failed"]

SUFFIXES = {"zarr": ".zarr", "zarr.zip": ".zarr.zip", "mat": ".mat"}


@dataclass(frozen=True)
class Options:
    to: str
    zarr_format: int
    mat_version: str | None
    waveform_axes: str | None
    scrub: bool
    schemas: tuple[str, ...]
    schema_hashes: tuple[str, ...]
    overwrite: bool
    dry_run: bool

    @property
    def recorded(self) -> dict[str, Any]:
        """Those that decide what an output holds. When they change, it is made again."""
        container = {"mat_version": self.mat_version} if self.to == "mat" else {"zarr_format": self.zarr_format}
        return container | {"waveform_axes": self.waveform_axes, "scrub": self.scrub, "schemas": [*self.schema_hashes]}


@dataclass(frozen=True, kw_only=True)
class Record:
    """One line of the log. `docs/how-to/archive.md` describes the fields."""

    source: str
    target: str
    status: Status
    reason: str | None = None
    source_sha256: str | None = None
    source_bytes: int | None = None
    target_digest: str | None = None
    target_bytes: int | None = None
    datasets: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    spikeio: str = __version__
    time: str = field(default="", compare=False)
    source_root: str = ""
    source_stamp: str | None = None
    target_stamp: str | None = None

    @property
    def contents(self) -> str:
        """`fieldtrip-spike 2012 -> 2020`."""
        kinds = Counter(
            format_name(each["format"], each["version"])
            + ("" if each["upgraded_to"] in (None, each["version"]) else f" -> {each['upgraded_to']}")
            for each in self.datasets
        )
        return listed([kind if count == 1 else f"{count:,} x {kind}" for kind, count in kinds.items()], most=3)

    @property
    def findings(self) -> list[dict[str, Any]]:
        return [finding for dataset in self.datasets for finding in dataset["findings"]]

    @property
    def warnings(self) -> list[dict[str, Any]]:
        """Those that still hold for the output."""
        return [each for each in self.findings if not each["repaired"] and each["severity"] == "warning"]

    def from_steps(self, what: Literal["changes", "guesses"]) -> list[str]:
        return [
            f"{dataset['variable']}: {text}" if dataset["variable"] else text
            for dataset in self.datasets
            for step in dataset["steps"]
            for text in step[what]
        ]


@dataclass(frozen=True, slots=True)
class Outcome:
    """What became of one file. The log has the rest."""

    source: str
    target: str
    status: Status
    # Why it was skipped, invalid or failed; or, for one migrated before, why it was done again.
    reason: str | None
    contents: str
    # The codes of the warnings that the upgrade did not settle.
    warnings: tuple[str, ...]
    guesses: tuple[str, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, record: Record) -> Outcome:
        """An archive repeats the same sentences, so they are shared."""
        codes = dict.fromkeys(finding["code"] for finding in record.warnings)
        warnings, guesses, notes = (
            tuple(map(sys.intern, texts)) for texts in (codes, record.from_steps("guesses"), record.notes)
        )
        contents = sys.intern(record.contents)
        return cls(record.source, record.target, record.status, record.reason, contents, warnings, guesses, notes)


@dataclass(frozen=True)
class Migration:
    """The result of `migrate`. Names count from the source and target folders. It is true when `exit_code` is 0."""

    source: str
    target: str
    files: tuple[Outcome, ...]
    # Files that are not MAT files, and folders (ending in `/`) that were not entered.
    not_copied: tuple[str, ...]
    dry_run: bool

    @property
    def counts(self) -> Counter[Status]:
        return Counter(file.status for file in self.files)

    @property
    def exit_code(self) -> int:
        """2 if a file failed, or none held spike data; else 1 if one is invalid; else 0."""
        statuses = self.counts.keys() - {"skipped"}
        return 2 if not statuses or "failed" in statuses else int("invalid" in statuses)

    def __bool__(self) -> bool:
        return self.exit_code == 0
