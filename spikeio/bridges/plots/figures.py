"""Which panels a data set gets, and where they go."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from spikeio.bridges.plots import drawing
from spikeio.bridges.plots.drawing import FAINT, MOST_STROKES, TRIGGER, MeanWaveform, Span, Spikes, short, span_of
from spikeio.wording import counted

# With more units than this, a panel for each gets too small, and they share one.
MOST_PANELS = 12
_MOST_NAMED_ROWS = 48
_HEADING_INCHES = 0.85

STYLE: dict[Any, Any] = {
    "font.size": 8.5, "axes.titlesize": 9.5, "axes.titlelocation": "left", "axes.titlepad": 4,
    "axes.spines.top": False, "axes.spines.right": False, "axes.edgecolor": FAINT, "axes.linewidth": 0.6,
    "xtick.color": FAINT, "ytick.color": FAINT, "xtick.labelcolor": drawing.INK, "ytick.labelcolor": drawing.INK,
    "text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-4, 6), "svg.fonttype": "none", "pdf.fonttype": 42, "agg.path.chunksize": 10_000,
    "figure.autolayout": False, "figure.constrained_layout.use": False,
}  # fmt: skip


class Picture(Figure):
    """A figure that shows in a notebook without pyplot, which would hold on to it and may open a window."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


@dataclass(frozen=True)
class Unit:
    label: str
    times: NDArray[Any]
    trials: NDArray[Any] | int
    waveform: MeanWaveform | None = None


@dataclass(frozen=True)
class TimeAxis:
    title: str
    # One row a trial, or the one span of an uncut recording.
    windows: NDArray[Any]
    in_trials: bool
    in_seconds: bool = True
    # For binned data, the width of its bins.
    grain: float = 0.0


def _picture(width: float, height: float, title: str, subtitle: str) -> Picture:
    height += _HEADING_INCHES
    picture = Picture(figsize=(width, height), dpi=120, facecolor="white")
    picture.text(0.2 / width, 1 - 0.3 / height, short(title, 70), size=12, weight="bold", color=drawing.INK)
    picture.text(0.2 / width, 1 - 0.5 / height, subtitle, color=FAINT)
    return picture


def _grid(picture: Picture, rows: int, columns: int, left: float = 0.8, **options: Any) -> Any:
    width, height = picture.get_size_inches()
    margins = {"left": left / width, "right": 1 - 0.25 / width, "top": 1 - _HEADING_INCHES / height}
    return picture.add_gridspec(rows, columns, bottom=0.55 / height, **margins, **options)


def _raster_over_rate(
    picture: Picture,
    place: Any,
    groups: Sequence[Spikes],
    rows: int,
    axis: TimeAxis,
    span: Span,
    most_strokes: int,
    rate_share: float = 0.5,
) -> Any:
    """Returns the raster's axes."""
    pair = place.subgridspec(2, 1, height_ratios=(1, rate_share), hspace=0.1)
    raster = picture.add_subplot(pair[0])
    rate = picture.add_subplot(pair[1], sharex=raster)
    drawing.draw_raster(raster, groups, rows, span, most_strokes)
    edges, rates = drawing.firing_rate([times for times, _ in groups], axis.windows, span, axis.grain)
    step = float(np.diff(edges).min())
    drawing.draw_rate(rate, edges, rates if axis.in_seconds else rates * step)
    width = f"{step * 1000:g} ms" if step < 1 else f"{step:g} s"
    rate.set(xlim=span, xlabel=f"{axis.title} ({width} bins)" if axis.in_seconds else axis.title)
    rate.set_ylabel(f"spikes/{'s' if axis.in_seconds else 'bin'}" + ("\nper unit" if len(groups) > 1 else ""))
    raster.tick_params(labelbottom=False, bottom=False)
    raster.spines["bottom"].set_visible(False)
    raster.set_ylabel("trial")
    if axis.in_trials and span[0] < 0 < span[1]:
        for axes in (raster, rate):
            axes.axvline(0, color=TRIGGER, linewidth=0.8)
    return raster


def panel_for_each(units: Sequence[Unit], axis: TimeAxis, title: str, subtitle: str) -> Picture:
    """For each unit a raster of its trials over its PSTH, and its mean waveform under them."""
    waveforms = any(unit.waveform for unit in units)
    rows = math.ceil(len(units) / 4)
    columns = math.ceil(len(units) / rows)
    picture = _picture(max(7, columns * 3.6), rows * (3.4 + 1.5 * waveforms), title, subtitle)
    grid = _grid(picture, rows, columns, hspace=0.2 if waveforms else 0.32, wspace=0.28)
    span = span_of([axis.windows, *(unit.times for unit in units)])
    for index, unit in enumerate(units):
        place, drawn = grid[index], len(picture.axes)
        if waveforms:
            place, below = place.subgridspec(2, 1, height_ratios=(2.9, 1), hspace=0.34)
        groups = [(unit.times, unit.trials)]
        raster = _raster_over_rate(picture, place, groups, len(axis.windows), axis, span, MOST_STROKES // len(units))
        raster.set_title(short(unit.label, 18 if columns > 1 else 50), weight="bold")
        raster.set_title(counted(len(unit.times), "spike"), loc="right", color=FAINT, size=8.5)
        if unit.waveform:
            drawing.draw_waveform(picture.add_subplot(below), unit.waveform)
        picture.align_ylabels(picture.axes[drawn:])
    return picture


def one_panel(units: Sequence[Unit], axis: TimeAxis, title: str, subtitle: str) -> Picture:
    """A band for each unit (its trials, if it has any) over the mean rate, and the mean waveforms beside them."""
    waveforms = [unit.waveform for unit in units if unit.waveform]
    band = max(len(axis.windows), 1)
    named = len(units) <= _MOST_NAMED_ROWS
    labels = [short(unit.label) for unit in units]
    height = float(np.clip(2.6 + 0.2 * len(units), 3.6, 9))
    picture = _picture(12 if waveforms else 10, height, title, subtitle)
    left = max(0.95, 0.3 + 0.08 * max(map(len, labels), default=0) * named)
    grid = (
        _grid(picture, 1, 2, left, width_ratios=(2.6, 1), wspace=0.2 if len(waveforms) == 1 else 0.08)
        if waveforms
        else _grid(picture, 1, 1, left)
    )

    groups = [(unit.times, index * band + unit.trials) for index, unit in enumerate(units)]
    span = span_of([axis.windows, *(unit.times for unit in units)])
    raster = _raster_over_rate(picture, grid[0], groups, band * len(units), axis, span, MOST_STROKES, 1.6 / height)
    if named:
        raster.set_yticks(np.arange(len(units)) * band + (band + 1) / 2, labels, parse_math=False)
        raster.set_ylabel("")
        if band > 1:
            raster.hlines(np.arange(1, len(units)) * band + 0.5, *span, color=drawing.ACCENT, linewidth=0.3)
    else:
        step = max(10 ** math.floor(math.log10(len(units) / 1.5)), 10)
        numbers = np.array([1, *range(step, len(units) + 1, step)])
        raster.set_yticks((numbers - 1) * band + (band + 1) / 2, numbers)
        raster.set_ylabel("unit")
    if band > 1:
        raster.set_title(f"each unit's band holds its {counted(band, 'trial')}", color=FAINT, size=8.5)

    if len(waveforms) == 1:
        axes = picture.add_subplot(grid[1])
        drawing.draw_waveform(axes, waveforms[0])
        axes.set_title(short(waveforms[0].label), color=FAINT, size=8.5)
    elif waveforms:
        axes = picture.add_subplot(grid[1])
        drawing.draw_waveform_sheet(axes, waveforms)
        axes.set_title("mean waveforms, each at its own scale", color=FAINT, size=8.5)
    return picture


def side_by_side(rows: Sequence[Sequence[Unit]], axis: TimeAxis, title: str, subtitle: str) -> Picture:
    """Each row's rasters next to each other, over their PSTHs."""
    picture = _picture(10, max(3.1 * len(rows), 4.5), title, subtitle)
    grid = _grid(picture, len(rows), len(rows[0]), hspace=0.36, wspace=0.18)
    units = [unit for row in rows for unit in row]
    span = span_of([axis.windows, *(unit.times for unit in units)])
    for index, unit in enumerate(units):
        groups, strokes = [(unit.times, unit.trials)], MOST_STROKES // len(units)
        raster = _raster_over_rate(picture, grid[index], groups, len(axis.windows), axis, span, strokes, 0.3)
        raster.set_title(unit.label, weight="bold")
        picture.align_ylabels(picture.axes[-2:])
    return picture
