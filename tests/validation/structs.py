"""Small sound data sets, for tests to damage."""

import numpy as np

from spikeio.matlab import Cell


def spike(**changes):
    fields = {
        "label": ["a", "b"],
        "timestamp": [np.array([10, 20, 30], np.uint64), np.array([15, 25], np.uint64)],
        "timestampdimord": "{chan}_spike",
    }
    return {name: value for name, value in (fields | changes).items() if value is not None}


def column_cell(vectors):
    return Cell([np.array(vector, float).reshape(-1, 1) for vector in vectors], (len(vectors), 1))


def cif(event_times=((0, 1), (2, 3)), **changes):
    return {
        "event_codes": column_cell([range(len(times)) for times in event_times]),
        "event_times": column_cell(event_times),
        "spike_times": np.array([[0.5], [2.5]]),
        "spike_locations": np.array([[1, 0], [2, 1]]),
    } | changes
