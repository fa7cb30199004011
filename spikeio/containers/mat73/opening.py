"""Opens an HDF5 file as MAT 7.3, or says what else it is."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
from h5py import h5a, h5l, h5o

from spikeio import progress
from spikeio.containers.limits import Truncation, reading
from spikeio.containers.mat73 import conventions as mat
from spikeio.containers.mat73.chunks import BandCache
from spikeio.containers.mat73.datasets import placed
from spikeio.containers.mat73.guard import Guard
from spikeio.containers.mat73.reader import Reader
from spikeio.containers.threads import thread_count
from spikeio.errors import UnreadableError
from spikeio.matlab import Workspace
from spikeio.matlab.nesting import allow_deep_nesting
from spikeio.wording import byte_size, printable


@contextmanager
def open_mat73(file: Path | BinaryIO, name: str, *, lazy: bool = True) -> Iterator[Workspace]:
    """The file's variables, in the order of their names, as MATLAB lists them. `name` is for messages."""
    allow_deep_nesting()
    with ExitStack() as stack:
        with reading(name):
            # Through a Python file, so that HDF5 takes no lock and shares no state with the user's own h5py files.
            stream = stack.enter_context(open(file, "rb")) if isinstance(file, os.PathLike) else file
            size = stream.seek(0, os.SEEK_END)
            stream.seek(0)
            header = stream.read(mat.HEADER_BYTES)
            with placed(""):
                hdf5 = stack.enter_context(_opened(stream, size))
                if not (header.startswith(b"MATLAB") or header.endswith(mat.HEADER_END)):
                    _require_matlab(hdf5.id, name)
                bands = stack.enter_context(closing(BandCache(stack.enter_context(ThreadPoolExecutor(thread_count())))))
                with progress.task("Reading", size) as advance:
                    workspace = Reader(hdf5, stream, name, bands, advance, lazy).workspace()
        yield workspace


def _opened(file: BinaryIO, size: int) -> Any:
    try:
        return h5py.File(Guard(file, size), "r")
    except OSError as error:
        if declared := re.search(r"truncated file.*stored_eof = (\d+)", str(error)):
            raise Truncation(f"it has {byte_size(size)} of {byte_size(int(declared[1]))}") from None
        if size < 2 * mat.USERBLOCK_BYTES:
            raise Truncation(f"it ends after {byte_size(size)}, before its first variable") from None
        raise


def _require_matlab(root: Any, name: str) -> None:
    """For a file without MATLAB's header. It is read all the same if its data has MATLAB's marks."""
    names: list[bytes] = []
    root.links.iterate(lambda link, info: names.append(link) if info.type == h5l.TYPE_HARD else None, info=True)
    nodes = [h5o.open(root, link) for link in names[:100]]
    if any(h5a.exists(node, mat.CLASS) for node in nodes):
        return
    if any(h5a.exists(node, b"OCTAVE_NEW_FORMAT") for node in nodes):
        told = "is in Octave's HDF5 format, not a MAT file. In Octave, load it and save it again with save -v7."
    elif h5a.exists(root, b"nwb_version") or b"nwb_version" in names:
        told = "is an NWB file, not a MAT file. `spikeio convert NAME.nwb NAME.mat` makes one from it."
    else:
        told = "is an HDF5 file, but not a MAT file. Read it with the program that wrote it, and save the data as .mat."
    raise UnreadableError(printable(f"{name} {told}"))
