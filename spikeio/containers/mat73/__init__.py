"""MAT 7.3: MATLAB's values in an HDF5 file. Importing this package imports h5py."""

from spikeio.containers.mat73.opening import open_mat73
from spikeio.containers.mat73.writer import write_mat73

__all__ = ["open_mat73", "write_mat73"]
