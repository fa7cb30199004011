"""Awkward data sets, built by hand, that every bridge has to carry or refuse."""

import warnings
from contextlib import contextmanager

import numpy as np

from spikeio import Cif, SpikeData, SpikeioWarning

RATE = 30_000
CFG = {"timestampspersecond": RATE}
LABELS = ["=A1", "007", "NA", "1e5", 'a,b "c"\nd', "same", "same", "", " é ", "$x^$", "'q", "12", "MARCH1"]


def ticks(*units, dtype=np.uint64):
    return [np.array(each, dtype) for each in units]


def waveform(leads, samples, spikes, dtype=np.int16):
    """Each number spells its place: spike * 1000 + lead * 100 + sample."""
    lead, sample, spike = np.indices((leads, samples, spikes))
    return (spike * 1000 + lead * 100 + sample).astype(dtype)


def cut(recorded, trl, first=0, cfg_trl=True, **others):
    """Trials cut the slow and obvious way. A row of `trl` is begin, end and offset, in ticks after `first`."""
    picks = [
        [(at, number) for number, (begin, end, _) in enumerate(trl) for at, t in enumerate(unit) if begin <= t <= end]
        for unit in recorded
    ]
    pairs = list(zip(recorded, picks, strict=True))
    return SpikeData(
        [f"u{number}" for number in range(len(recorded))],
        ticks(*([first + unit[at] for at, _ in pick] for unit, pick in pairs)),
        waveform=[waveform(2, 5, len(unit))[:, :, [at for at, _ in pick]] for unit, pick in pairs],
        time=[[(unit[at] - trl[k][0] + trl[k][2]) / RATE for at, k in pick] for unit, pick in pairs],
        trial=[[k + 1 for _, k in pick] for pick in picks],
        trialtime=[[offset / RATE, (offset + end - begin) / RATE] for begin, end, offset in trl],
        cfg=CFG | ({"trl": np.array(trl, float)} if cfg_trl and not first else {}),
        **others,
    )


RECORDED = [[101, 1001, 1500, 1500, 2000, 2503, 9001], [], [1207, 2999]]
APART = [(100, 1100, -300), (1200, 3000, -300), (5000, 6000, -300)]
OVERLAPPING = [(1000, 2600, -100), (100, 2000, -200), (5000, 6000, 0), (1000, 2600, -100)]


def uncut_samples():
    return {
        "plain": SpikeData(["a", "silent", "b"], ticks([1, 7, 45_001], [], [31]), cfg=CFG),
        "labels": SpikeData(LABELS, ticks(*([n + 1] for n in range(len(LABELS)))), cfg=CFG),
        "huge ticks": SpikeData(["a", "b"], ticks([2**63 + 1, 2**63 + 2, 2**63 + 70_001], [2**63 + 5]), cfg=CFG),
        "negative, fractional": SpikeData(["a", "b"], [[-70.25, 3.5], np.array([-5, 9], np.int32)], cfg=CFG),
        "mixed classes": SpikeData(
            ["a", "b", "c"],
            [np.array([2**53 + 1], np.uint64), [0.5], np.array([0.1], np.float32)],
            unit=[np.array([3], np.int16), [], [np.nan]],
            cfg=CFG,
        ),
        "all silent": SpikeData(["a", "b"], ticks([], []), cfg=CFG),
        "waveforms": SpikeData(
            ["tetrode", "one spike", "none", "silent", "short"],
            ticks([1, 2, 3], [4], [5, 6], [], [7, 8]),
            waveform=[waveform(4, 6, 3), waveform(4, 6, 1), [], [], waveform(1, 4, 2, np.float64) / 7],
            amplitude=[[0.1, 0.2, 0.3], [0.4], [0.5, 0.6], [], [0.7, 0.8]],
            cfg=CFG,
        ),
    }


def unsorted():
    return SpikeData(["a"], ticks([901, 11, 500, 11]), waveform=[waveform(2, 3, 4)], unit=[[1, 2, 3, 4]], cfg=CFG)


def cut_samples():
    table = {"contrast": np.array([0.5, np.nan, 1]), "side": ["=left", "007", "5"], "start_time": np.int8([1, 2, 3])}
    return {
        "apart": cut(RECORDED, APART, trialinfo=[[1, 0.5], [2, np.nan], [3, 7]], sampleinfo=[[1, 2], [3, 4], [5, 6]]),
        "table": cut(RECORDED, APART, trialinfo=table),
        "out of order": cut(RECORDED, APART[::-1], trialinfo=[7, 8, 9]),
        "touching": cut(RECORDED, [(1000, 2000, 0), (2000, 3000, 0)]),
        "huge ticks in trials": cut(RECORDED, APART[:2], first=2**63),
        "overlapping": cut(RECORDED, OVERLAPPING, trialinfo=[1, 2, 3, 4]),
    }


def without_clock():
    return SpikeData(["a", "b"], time=[[0.25, -0.5], []], trial=[[1, 3], []], trialtime=[[-1, 1], [-1, 2], [-1, 1]])


def outside_any_trial():
    """As FieldTrip's NWB reader leaves it."""
    return SpikeData(["a"], time=[[0.25, 7.5, 11.5]], trial=[[np.nan, 1, np.nan]], trialtime=[[7, 8]])


def cif():
    return Cif(
        event_codes=[[10, -3, 10], [10, 8]],
        event_times=[[1.0, 1.5, 2.0], [3.0, 4.0]],
        spike_times=[3.25, -0.5, 1.75, 1.25, 1.25],
        spike_locations=np.array([[2, 1], [-1, 0], [2, 1], [2, 1], [-1, 0]], np.int16),
    )


PER_SPIKE = ("timestamp", "time", "trial", "unit", "amplitude", "waveform")


def assert_same_spikes(got, wanted, fields=PER_SPIKE):
    """Values and classes, exactly. An empty array equals any other."""
    assert got.label == wanted.label
    for name in fields:
        theirs = [np.asarray(item) for item in wanted[name]] if name in wanted else []
        ours = [np.asarray(item) for item in got[name]] if name in got else []
        if any(item.size for item in (*ours, *theirs)):
            for a, b in zip(ours, theirs, strict=True):
                if a.size or b.size:
                    np.testing.assert_array_equal(a, b, err_msg=name, strict=True)
    assert_same_trials(got, wanted)


def assert_same_trials(got, wanted):
    assert got.n_trials == wanted.n_trials
    np.testing.assert_equal(got.trialtime, wanted.trialtime)
    np.testing.assert_equal(got.trialinfo, wanted.trialinfo)
    np.testing.assert_equal(got.struct.get("sampleinfo"), wanted.struct.get("sampleinfo"))


def assert_same_cif(got, wanted):
    np.testing.assert_equal(list(got.event_codes), list(wanted.event_codes))
    np.testing.assert_equal(list(got.event_times), list(wanted.event_times))
    np.testing.assert_array_equal(got.spike_times, wanted.spike_times, strict=True)
    np.testing.assert_array_equal(got.spike_locations, wanted.spike_locations, strict=True)


@contextmanager
def notes():
    """Collects the text of spikeio's warnings. A warning of any other library is an error."""
    found = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield found
    found += [str(each.message) for each in caught if each.category is SpikeioWarning]
    assert not [each.message for each in caught if each.category in (UserWarning, RuntimeWarning)]


def said(found, text):
    return any(text in note for note in found)
