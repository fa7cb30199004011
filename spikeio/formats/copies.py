"""Telling the copies that overlapping trials made from spikes that truly share a tick."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spikeio.formats.choices import Positions
from spikeio.formats.view import Numbers
from spikeio.wording import counted


def without_copies(
    clocks: Sequence[Numbers], trials: Sequence[Positions] | None
) -> tuple[list[Positions], list[Positions], list[str]]:
    """Each unit's spikes in the order of their clock values: their indices, the inverse map, and notes."""
    indices, positions, copies, timeless = [], [], 0, 0
    steps = np.arange(max(map(len, clocks), default=0))
    for unit, clock in enumerate(clocks):
        if (clock[1:] > clock[:-1]).all() and not np.isnan(clock[:1]).any():
            # The usual case costs no memory: all such units share `steps`.
            indices.append(steps[: len(clock)])
            positions.append(steps[: len(clock)])
            continue
        usable = np.flatnonzero(~np.isnan(clock))
        kept, places = _distinct_spikes(clock[usable], None if trials is None else trials[unit][usable])
        indices.append(usable[kept])
        positions.append(np.full(len(clock), -1))
        positions[-1][usable] = places
        copies, timeless = copies + len(usable) - len(kept), timeless + len(clock) - len(usable)
    notes = [f"Removed {counted(copies, 'copy', 'copies')} of spikes that overlapping trials shared."] if copies else []
    notes += [f"Left out: {counted(timeless, 'spike')} with no place on the clock."] if timeless else []
    return indices, positions, notes


def _distinct_spikes(clock: Numbers, trials: Positions | None) -> tuple[Positions, Positions]:
    """Equal values are copies only across trials: the second spike on a tick matches the other trial's second."""
    steps = np.arange(len(clock))
    order = np.argsort(clock, kind="stable") if trials is None else np.lexsort((trials, clock))
    is_new = np.ones(len(clock), bool)
    if trials is not None:
        is_new[1:] = clock[order][1:] != clock[order][:-1]
        starts_run = is_new | (np.diff(trials[order], prepend=-2) != 0)
        rank = steps - np.maximum.accumulate(np.where(starts_run, steps, 0))
        by_rank = np.lexsort((rank, np.cumsum(is_new)))
        order = order[by_rank]
        is_new |= np.diff(rank[by_rank], prepend=0) != 0
    places = np.empty(len(clock), np.intp)
    places[order] = np.cumsum(is_new) - 1
    return order[is_new], places
