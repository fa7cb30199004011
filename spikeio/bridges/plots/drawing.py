"""Rasters, rates and waveforms on matplotlib axes. The work grows with the spikes; the picture's size does not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from matplotlib.colors import PowerNorm
from numpy.typing import NDArray

from spikeio.wording import printable

Span: TypeAlias = tuple[float, float]
# The times of some spikes, and the row of each (or one row for all), counted from 1.
Spikes: TypeAlias = tuple[NDArray[Any], NDArray[Any] | int]

INK = "#1d2733"
ACCENT = "#2a7ab0"
TRIGGER = "#d1495b"
FAINT = "#6b7480"

# Past this many strokes in one picture, SVG and PDF get slow to open, and the strokes cover each other anyway.
MOST_STROKES = 60_000
_MOST_BINS = 80


@dataclass(frozen=True)
class MeanWaveform:
    label: str
    mean: NDArray[np.float64]  # leads × samples
    deviation: NDArray[np.float64]


def short(label: str, most: int = 28) -> str:
    text = printable(label)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"


def span_of(arrays: Sequence[NDArray[Any]]) -> Span:
    """From the least finite value to the greatest, and never of no length."""
    finite = [kept for array in arrays if (kept := array[np.isfinite(array)]).size]
    low = min((float(array.min()) for array in finite), default=0.0)
    high = max((float(array.max()) for array in finite), default=1.0)
    margin = max(0.5, abs(low) * 1e-9)
    return (low, high) if high - low > abs(low) * 1e-12 else (low - margin, high + margin)


def draw_raster(axes: Any, groups: Sequence[Spikes], rows: int, span: Span, most_strokes: int) -> None:
    """A stroke for each spike or, past `most_strokes`, a shade for the count in each pixel. None is left out."""
    rows = max(rows, 1)
    box = axes.get_position()
    width, height = axes.figure.get_size_inches() * (box.width, box.height)
    count = sum(len(times) for times, _ in groups)
    if count <= most_strokes:
        x, y = np.full((count, 3), np.nan), np.full((count, 3), np.nan)
        if count:
            # A stroke is at least a point tall, so that it shows among thousands of rows.
            reach = max(0.4, 0.5 * rows / (72 * height))
            x[:, :2] = np.concatenate([times for times, _ in groups])[:, None]
            y[:, :2] = np.concatenate([np.broadcast_to(row, len(times)) for times, row in groups])[:, None]
            y[:, :2] += (-reach, reach)
        thickness = float(np.clip(0.15 * 72 * width * min(rows, 72 * height) / max(count, 1), 0.08, 0.9))
        axes.plot(x.ravel(), y.ravel(), color=INK, linewidth=thickness, solid_capstyle="butt", snap=False)
    else:
        shades = _density(groups, rows, span, (min(rows, max(int(height * 120), 1)), max(int(width * 120), 1)))
        darkest = np.percentile(shades[shades > 0], 99)
        axes.imshow(
            shades, extent=(*span, rows + 0.5, 0.5), aspect="auto", cmap="Greys", norm=PowerNorm(0.7, 0, darkest),
            interpolation="none",
        )  # fmt: skip
    axes.set(xlim=span, ylim=(rows + 0.5, 0.5))
    axes.locator_params(axis="y", integer=True, nbins=5, min_n_ticks=1)


def _density(groups: Sequence[Spikes], rows: int, span: Span, shape: tuple[int, int]) -> NDArray[np.float64]:
    lines, columns = shape
    line_of = np.arange(rows) * lines // rows
    counts = np.zeros(lines * columns)
    for times, row in groups:
        if len(times):
            pixel = line_of[np.asarray(row, np.intp) - 1] * columns + _bin_of(times, span[0], span[1], columns)
            first = int(pixel.min())
            found = np.bincount(pixel - first)
            counts[first : first + len(found)] += found
    # Some lines of pixels hold one row more than others, which would show as stripes.
    return counts.reshape(shape) / np.bincount(line_of)[:, None]


def _bin_of(times: NDArray[Any], low: float, high: float, bins: int) -> NDArray[np.intp]:
    # The nudge keeps a spike that lies on an edge from falling, by round-off, into the bin before.
    index: NDArray[np.intp] = ((times.astype(np.float64, copy=False) - low) * (bins / (high - low)) + 1e-9).astype(
        np.intp
    )
    return index.clip(0, bins - 1)


def firing_rate(
    trains: Sequence[NDArray[Any]], windows: NDArray[Any], span: Span, grain: float = 0.0
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Bin edges, and the mean rate of `trains` over the time that `windows` (one row a trial) spend in each bin."""
    rough = (span[1] - span[0]) / _MOST_BINS
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * decade for factor in (1, 2, 2.5, 5, 10) if factor * decade >= rough * (1 - 1e-9))
    # Each of our bins takes the same number of the data's own, or the rate would ripple.
    step, zero = (math.ceil(step / grain - 1e-9) * grain, span[0]) if grain else (step, 0.0)
    first, last = math.floor((span[0] - zero) / step + 1e-9), math.ceil((span[1] - zero) / step - 1e-9)
    edges = zero + np.arange(first, last + 1) * step
    counts = np.zeros(len(edges) - 1)
    for times in trains:
        counts += np.bincount(_bin_of(times, edges[0], edges[-1], len(counts)), minlength=len(counts))
    covered = np.diff([np.nansum(np.clip(edge, windows[:, 0], windows[:, 1]) - edges[0]) for edge in edges])
    # A bin that trials barely enter would turn one spike into a huge rate, so it joins its neighbour.
    firsts = np.union1d(0, np.flatnonzero(covered >= step / 2)[1:])
    counts, covered = np.add.reduceat(counts, firsts), np.add.reduceat(covered, firsts)
    rate = np.divide(counts, covered * max(len(trains), 1), out=np.zeros(len(counts)), where=covered > 0)
    return np.append(edges[firsts], edges[-1]), rate


def draw_rate(axes: Any, edges: NDArray[np.float64], rate: NDArray[np.float64]) -> None:
    axes.stairs(rate, edges, fill=True, color=ACCENT, linewidth=0)
    axes.set_ylim(0, 1.08 * rate.max() or 1)
    axes.locator_params(axis="y", nbins=3, min_n_ticks=3)


def mean_waveform(label: str, waveform: NDArray[Any]) -> MeanWaveform | None:
    """Mean and standard deviation over the spikes, a few thousand at a time, passing over NaN."""
    if not waveform.size:
        return None
    count, total, squares = np.zeros((3, *waveform.shape[:2]))
    for first in range(0, waveform.shape[2], 4096):
        block = waveform[:, :, first : first + 4096].astype(np.float64)
        known = np.isfinite(block)
        block[~known] = 0
        count += known.sum(axis=2)
        total += block.sum(axis=2)
        squares += np.einsum("lsn,lsn->ls", block, block)
    if not count.any():
        return None
    count[count == 0] = np.nan
    mean = total / count
    return MeanWaveform(label, mean, np.sqrt(np.maximum(squares / count - mean**2, 0)))


def _side_by_side(leads: NDArray[np.float64]) -> NDArray[np.float64]:
    gap = np.full((len(leads), max(1, leads.shape[1] // 8)), np.nan)
    return np.hstack([leads, gap]).ravel()[: -gap.shape[1]]


def draw_waveform(axes: Any, waveform: MeanWaveform) -> None:
    """One unit's mean ± standard deviation, with its leads side by side."""
    mean, deviation = _side_by_side(waveform.mean), _side_by_side(waveform.deviation)
    x = np.arange(1, len(mean) + 1)
    axes.fill_between(x, mean - deviation, mean + deviation, color=ACCENT, alpha=0.22, linewidth=0)
    axes.plot(x, mean, color=ACCENT, linewidth=1.2)
    axes.locator_params(nbins=4, min_n_ticks=3)
    leads, samples = waveform.mean.shape
    if leads > 1:
        shown = np.arange(0, leads, math.ceil(leads / 4))
        axes.set_xticks(shown * (len(mean) - samples) / (leads - 1) + (samples + 1) / 2, shown + 1)
    axes.set(xlabel="lead" if leads > 1 else "sample", ylabel="mean ± SD")


def draw_waveform_sheet(axes: Any, waveforms: Sequence[MeanWaveform]) -> None:
    """Many units' means in a grid, each at its own scale. One pair of axes, since each pair costs 20 ms."""
    columns = max(1, round(math.sqrt(len(waveforms) / 2)))
    rows = math.ceil(len(waveforms) / columns)
    x, y = [], []
    for index, waveform in enumerate(waveforms):
        row, column = divmod(index, columns)
        mean = np.append(_side_by_side(waveform.mean), np.nan)
        height = np.nanmax(mean) - np.nanmin(mean)
        x.append(column + np.linspace(0, 0.85, len(mean)))
        y.append(row + 0.36 + 0.56 * (np.nanmax(mean) - mean) / (height or 1))
        if len(waveforms) <= 72:
            caption = f"{short(waveform.label, 48 // columns)}\n↕ {float(f'{height:.3g}'):g}"
            axes.text(column, row + 0.34, caption, size=6.5 if columns > 2 else 8, color=FAINT, va="bottom")
    axes.plot(np.concatenate(x), np.concatenate(y), color=ACCENT, linewidth=1 if len(waveforms) <= 72 else 0.5)
    axes.set(xlim=(0, columns), ylim=(rows, 0))
    axes.set_axis_off()
