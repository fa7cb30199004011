"""Bytes to MATLAB values and back: MAT files of every version, and zarr stores. Knows no spike format."""

from spikeio.containers.files import load_workspace, open_workspace, read_everything, write_workspace

__all__ = ["load_workspace", "open_workspace", "read_everything", "write_workspace"]
