"""Writing a version 7 MAT file."""

from __future__ import annotations

import os
import struct
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import BinaryIO

from isal import isal_zlib

from spikeio import progress
from spikeio.containers.mat5 import codes
from spikeio.containers.mat5.encoding import MAX_VARIABLE_BYTES, Plan, TooLargeError, subsystem_block
from spikeio.containers.spill import Bytes
from spikeio.containers.threads import thread_count
from spikeio.matlab import Workspace
from spikeio.matlab.nesting import allow_deep_nesting
from spikeio.version import __version__

_DESCRIPTION = f"MATLAB 5.0 MAT-file, written by spikeio {__version__}".encode().ljust(codes.SUBSYSTEM_OFFSET_AT)
_ZLIB_HEADER = b"\x78\x9c"
_LEVEL = 2
_BATCH_BYTES = 1 << 20


def write_mat5(path: Path, workspace: Workspace) -> None:
    """Raises TooLargeError, before any bulk data is read, if a variable needs version 7.3."""
    from spikeio.containers.objects import shared_subsystem

    allow_deep_nesting()
    plans = {name: Plan(name) for name in workspace}
    for name, plan in plans.items():
        plan.add_variable(workspace[name], name in workspace.global_names)
    if subsystem := shared_subsystem(workspace):
        plans[""] = Plan()
        plans[""].add_variable(subsystem_block(subsystem))
    total = sum(plan.size for plan in plans.values())
    with open(path, "wb") as file, progress.task("Writing the MAT file", total) as advance:
        file.write(_DESCRIPTION + bytes(8) + codes.LITTLE_ENDIAN_MARK)
        for name, plan in plans.items():
            start = file.tell()
            _write_compressed(file, plan, advance)
            size = file.tell() - start - 8
            if size > MAX_VARIABLE_BYTES:  # noise grows a little when it is compressed
                raise TooLargeError(name)
            _patch(file, start, struct.pack("<II", codes.COMPRESSED, size))
            if not name:
                _patch(file, codes.SUBSYSTEM_OFFSET_AT, struct.pack("<Q", start))


def _patch(file: BinaryIO, offset: int, data: bytes) -> None:
    file.seek(offset)
    file.write(data)
    file.seek(0, os.SEEK_END)


def _write_compressed(file: BinaryIO, plan: Plan, advance: progress.Advance) -> None:
    """One zlib stream, joined from pieces that are deflated independently so that threads can share the work."""
    file.write(bytes(8) + _ZLIB_HEADER)
    checksum = isal_zlib.adler32(b"")
    for batch, packed in _deflated(_batches(plan.pieces()), plan.size):
        checksum = isal_zlib.adler32(batch, checksum)
        file.write(packed)
        advance(len(batch))
    file.write(struct.pack(">I", checksum))


def _batches(pieces: Iterable[Bytes]) -> Iterator[Bytes]:
    """The same bytes, with small pieces joined and large ones cut."""
    gathered = bytearray()
    for piece in pieces:
        is_large = len(piece) >= _BATCH_BYTES // 4
        if not is_large:
            gathered += piece
        if gathered and (is_large or len(gathered) >= _BATCH_BYTES):
            yield memoryview(gathered)
            gathered = bytearray()
        if is_large:
            yield from (memoryview(piece)[at : at + _BATCH_BYTES] for at in range(0, len(piece), _BATCH_BYTES))
    if gathered:
        yield memoryview(gathered)


def _deflated(batches: Iterator[Bytes], size: int) -> Iterator[tuple[Bytes, bytes]]:
    jobs = ((batch, not following) for batch, following in pairwise(chain(batches, [b""])))
    if size <= _BATCH_BYTES:
        yield from (_deflate(*job) for job in jobs)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    threads = thread_count()
    pending: deque[Future[tuple[Bytes, bytes]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for job in jobs:
            pending.append(pool.submit(_deflate, *job))
            if len(pending) > 4 * threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def _deflate(batch: Bytes, is_last: bool) -> tuple[Bytes, bytes]:
    deflater = isal_zlib.compressobj(_LEVEL, wbits=-isal_zlib.MAX_WBITS)
    return batch, deflater.compress(batch) + deflater.flush(isal_zlib.Z_FINISH if is_last else isal_zlib.Z_SYNC_FLUSH)
