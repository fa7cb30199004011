"""The MAT 5 format, which MATLAB's `save -v6` and `save -v7` write."""

from spikeio.containers.mat5.encoding import TooLargeError
from spikeio.containers.mat5.reader import open_mat5
from spikeio.containers.mat5.writer import write_mat5

__all__ = ["TooLargeError", "open_mat5", "write_mat5"]
