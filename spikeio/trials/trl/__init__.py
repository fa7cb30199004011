"""A `trl`: a row per trial with begin, end, offset and any further columns, from wherever people keep one."""

from spikeio.trials.trl.sources import read_trl
from spikeio.trials.trl.table import Trl

__all__ = ["Trl", "read_trl"]
