"""Surrogate rasters with the size, extra spikes and jitter that a name such as NSol-3-5-3 stands for."""

from __future__ import annotations

import numpy as np
from numpy.random import RandomState

from spikeio.formats import Raster
from spikeio.validation.raster_names import RASTERGRAMS, SLOTS, TRIALS_PER_PATTERN, RasterName

FEWEST_EVENTS, MOST_EVENTS = 4, 6
MISSED_SHARE = 0.15
DECIMALS = 4


def surrogate_raster(random: RandomState, name: RasterName) -> Raster:
    """Each pattern is a few event times. A trial misses some of them, jitters the rest, and adds spikes at random."""
    events = np.round(random.uniform(0.05, 0.95, (name.patterns, MOST_EVENTS)), DECIMALS)
    events[np.arange(MOST_EVENTS) >= random.randint(FEWEST_EVENTS, MOST_EVENTS + 1, (name.patterns, 1))] = np.nan
    events.sort()

    shape = (name.trials, RASTERGRAMS)
    evoked = np.repeat(events, TRIALS_PER_PATTERN, axis=0)[:, None, :]
    evoked = evoked + random.normal(0, name.jitter_ms / 1000, (*shape, MOST_EVENTS))
    evoked[random.uniform(size=evoked.shape) < MISSED_SHARE] = np.nan
    evoked = np.round(evoked, DECIMALS)
    evoked[(evoked <= 0) | (evoked > 1)] = np.nan
    extra = random.randint(1, 10**DECIMALS + 1, (*shape, name.extra_spikes)) / 10**DECIMALS

    grouped = np.zeros((*shape, SLOTS))
    spikes = np.sort(np.concatenate([evoked, extra], axis=2))
    grouped[..., : spikes.shape[2]] = np.nan_to_num(spikes)
    order = random.permutation(name.trials)
    code = f"{name.patterns}-{name.extra_level}-{name.jitter_level}"
    return Raster(
        grouped[order], grouped, order + 1, events=np.nan_to_num(events), fname=f"Sol-{code}", nfname=f"NSol-{code}"
    )
