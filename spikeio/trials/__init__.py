"""Trials and bins: numpy kernels on bare arrays, and the thin functions that apply them to valid data."""

from spikeio.trials.public import bin_spikes, cut_cif, make_trials, unbin_spikes

__all__ = ["bin_spikes", "cut_cif", "make_trials", "unbin_spikes"]
