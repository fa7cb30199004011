"""The zarr store, layout 1. `docs/standard/store.md` specifies it.

Chunks and metadata are read and written here and not through zarr, which would take a lost chunk for zeros, run any
codec that the metadata names, and spend milliseconds on every array.
"""

from spikeio.containers.store.reader import open_store
from spikeio.containers.store.writer import write_store

__all__ = ["open_store", "write_store"]
