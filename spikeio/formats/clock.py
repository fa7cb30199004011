"""How many ticks of `timestamp` make a second, and how we know."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from spikeio.errors import SpikeioError
from spikeio.formats.view import vector
from spikeio.matlab import ARRAY_TYPES, Cell, Struct, Value


class ClockRate(NamedTuple):
    ticks_per_second: float
    origin: str

    def __str__(self) -> str:
        ticks = "tick" if self.ticks_per_second == 1 else "ticks"
        origin = re.sub(r"(\.previous(\{\d+\})?){5,}", lambda run: f".previous ({run[0].count('.')} deep)", self.origin)
        return f"{self.ticks_per_second:,.12g} {ticks} per second, from {origin}"


def clock_rate(struct: Struct, given: float | None = None) -> ClockRate | None:
    """The user's value, else the first that `cfg`, its `previous` chain or `hdr` holds. Never a guess."""
    if given is not None:
        if not 0 < given < math.inf:
            raise SpikeioError(f"timestamps per second must be a positive number, such as 30000, not {given}.")
        return ClockRate(float(given), "your value")
    return next(_stated_rates(struct), None)


def _stated_rates(struct: Struct) -> Iterator[ClockRate]:
    for where, cfg in configurations(struct):
        yield from _product(cfg, where, "timestampspersecond")
        yield from _product(cfg, where, "hdr.Fs", "hdr.TimeStampPerSample")
    yield from _product(struct, "", "hdr.FileHeader.Frequency")
    yield from _product(struct, "", "hdr.ADFrequency")
    yield from _product(struct, "", "hdr.Fs", "hdr.TimeStampPerSample")


def configurations(struct: Struct) -> Iterator[tuple[str, Struct]]:
    """`cfg` and all that came before it, newest first, each with its place as a prefix such as `cfg.previous.`."""
    pending = [("cfg", struct.get("cfg"))]
    while pending:
        where, value = pending.pop()
        if isinstance(value, Cell):
            pending += reversed([(f"{where}{{{number}}}", item) for number, item in enumerate(value, 1)])
        elif isinstance(value, Struct) and value.size == 1:
            yield f"{where}.", value
            pending.append((f"{where}.previous", value.get("previous")))


def _product(struct: Struct, prefix: str, *paths: str) -> Iterator[ClockRate]:
    rate = math.prod(positive_number(struct, path) or math.nan for path in paths)
    if 0 < rate < math.inf:
        yield ClockRate(rate, " * ".join(prefix + path for path in paths))


def field_at(struct: Struct, path: str) -> Value | None:
    """The value at a place such as `cfg.hdr.Fs`, if the structs that lead there exist."""
    value: Value | None = struct
    for name in path.split("."):
        value = value.get(name) if isinstance(value, Struct) and value.size == 1 else None
    return value


def positive_number(struct: Struct, path: str) -> float | None:
    """The number at `path`. A header with one entry per channel counts if all entries agree."""
    value = field_at(struct, path)
    if not isinstance(value, ARRAY_TYPES) or not value.size or value.dtype.kind not in "iuf":
        return None
    entries = vector(value)
    return float(entries[0]) if 0 < entries[0] < math.inf and (entries == entries[0]).all() else None
