"""`spikeio info`."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from spikeio.cli.common import Source, Var, result
from spikeio.errors import InvalidDataError
from spikeio.operations import info as operation
from spikeio.wording import counted, listed

_MOST_UNITS = 40

_CONTAINERS = {
    "mat4": "MAT file, version 4",
    "mat6": "MAT file, version 6",
    "mat7": "MAT file, version 7",
    "mat7.3": "MAT file, version 7.3",
    "octave-text": "Octave text file",
    "zarr": "zarr store",
}


def info(
    path: Source,
    manifest: Annotated[
        bool, typer.Option("--manifest", help="Print each variable's class, size and structure as JSON, for any file.")
    ] = False,
    var: Var = None,
    timestamps_per_second: Annotated[
        float | None, typer.Option(metavar="R", help="The clock rate, to show seconds where the file states none.")
    ] = None,
) -> None:
    """Show the format, units, spikes, trials, duration, waveforms and clock of each data set in a file.

    Example: spikeio info session1.mat
    """
    if manifest:
        text = json.dumps(operation.manifests(path, var), indent=2)
        for line in re.sub(r"\[\n[\d,\s]+\]", lambda size: json.dumps(json.loads(size[0])), text).splitlines():
            result(line)
        return
    file = operation.info(path, var, timestamps_per_second=timestamps_per_second)
    result(f"{file.path}: {_CONTAINERS.get(file.container or '', file.container)}")
    for dataset in file.datasets:
        _section(f"{dataset.report.variable or 'loose variables'}: {dataset.report.format}", _rows(dataset))
    if file.other_variables:
        _section("other variables", iter(file.other_variables.items()))
    if file.provenance:
        _section("provenance", _flattened(file.provenance))
    if not all(dataset.usable for dataset in file.datasets):
        raise typer.Exit(InvalidDataError.exit_code)


def _section(title: str, rows: Iterator[tuple[str, str]]) -> None:
    table = list(rows)
    width = max((len(name) for name, _ in table), default=0)
    result("")
    result(title)
    for name, text in table:
        result(f"  {name:<{width}}  {text}")


def _rows(dataset: operation.DatasetInfo) -> Iterator[tuple[str, str]]:
    report, facts = dataset.report, dataset.facts
    older = [version for version in report.versions if version != report.version]
    yield "version", report.version + (f" (also fits {listed(older)})" if older else "")
    yield from _verdict(dataset)
    if "labels" in facts:
        yield "units", f"{len(facts['labels']):,}"
    if "channels" in facts:
        yield "channels", f"{len(facts['channels']):,}: {listed(facts['channels'])}"
    for name in ("spikes", "trials", "events", "rastergrams", "slots"):
        if name in facts:
            yield name, "none (not cut)" if (name, facts[name]) == ("trials", 0) else f"{facts[name]:,}"
    yield from _timing(facts)
    if "waveform_shapes" in facts:
        shapes = [
            f"{counted(leads, 'lead')} x {counted(samples, 'sample')}" for leads, samples in facts["waveform_shapes"]
        ]
        yield "waveforms", listed(shapes) or "none"
    if encoded := dataset.raster_name:
        patterns = f"{counted(encoded.patterns, 'pattern')} ({encoded.trials} trials)"
        extra = f"{encoded.extra_spikes} extra spikes a trial (level {encoded.extra_level})"
        yield "name encodes", f"{patterns}, {extra}, {encoded.jitter_ms} ms of jitter (level {encoded.jitter_level})"
    yield "fields", ", ".join(dataset.fields)
    yield from _unit_table(facts.get("labels", []), facts.get("spike_counts", []))


def _verdict(dataset: operation.DatasetInfo) -> Iterator[tuple[str, str]]:
    errors, warnings = dataset.report.errors, dataset.report.warnings
    if not errors:
        yield (
            "status",
            f"valid, with {counted(len(warnings), 'warning')} that spikeio validate lists" if warnings else "valid",
        )
        return
    outlook = "spikeio upgrade repairs this" if dataset.usable else "the figures below may be incomplete or wrong"
    yield "status", f"invalid, with {counted(len(errors), 'error')} that spikeio validate lists; {outlook}"
    yield "first error", f"{errors[0].location}: {errors[0].message}"


def _timing(facts: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if "duration_seconds" in facts:
        yield "duration", _seconds(facts["duration_seconds"])
    elif "duration_ticks" in facts:
        yield "duration", f"{facts['duration_ticks']:,.12g} ticks"
    elif "trial_seconds" in facts:
        each = " to ".join(dict.fromkeys(map(_seconds, facts["trial_seconds"])))
        yield "duration", f"{_seconds(facts['seconds_in_trials'])} in trials of {each}"
    if "clock_rate" in facts:
        yield "clock", str(facts["clock_rate"] or "the file states no rate; give --timestamps-per-second")
    if facts.get("fsample"):
        yield "fsample", f"{facts['fsample']:,.12g} Hz"


def _seconds(seconds: float) -> str:
    return f"{round(seconds, 3 if seconds >= 1 else 6):,.12g} s"


def _unit_table(labels: list[str], counts: list[int]) -> Iterator[tuple[str, str]]:
    if len(labels) != len(counts):
        return
    width = len(f"{max(counts[:_MOST_UNITS], default=0):,}")
    for position, (label, count) in enumerate(zip(labels[:_MOST_UNITS], counts, strict=False)):
        yield "" if position else "by unit", f"{count:>{width},}  {label}"
    if len(labels) > _MOST_UNITS:
        yield "", f"and {counted(len(labels) - _MOST_UNITS, 'more unit')}"


def _flattened(entry: Any, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(entry, Mapping):
        for key, item in entry.items():
            yield from _flattened(item, f"{name}.{key}" if name else str(key))
    elif isinstance(entry, list):
        for item in entry:
            yield from _flattened(item, name)
    elif entry is not None:
        yield name, str(entry)
