"""Undoes HDF5's three built-in filters. Chunks may be small, so each numpy step takes a batch of them at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from h5py import h5z
from isal import isal_zlib

from spikeio.containers.limits import Damage

KNOWN_FILTERS = (h5z.FILTER_DEFLATE, h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32)

_CHECKSUM_BYTES = 4
_MODULUS = 65535


def decoded(stored: Sequence[tuple[int, bytes]], filters: Sequence[int], size: int, width: int) -> list[Any]:
    """Each chunk's `size` bytes. A stored chunk comes with a bit mask of the filters that were skipped for it."""
    chunks: list[Any] = [raw for _, raw in stored]
    for position in reversed(range(len(filters))):
        chosen = [index for index, (skipped, _) in enumerate(stored) if not skipped >> position & 1]
        batch = [chunks[index] for index in chosen]
        if filters[position] == h5z.FILTER_DEFLATE:
            batch = [_inflated(data, size + _CHECKSUM_BYTES) for data in batch]
        elif batch:
            batch = _unshuffled(batch, width) if filters[position] == h5z.FILTER_SHUFFLE else _checked(batch)
        for index, data in zip(chosen, batch, strict=True):
            chunks[index] = data
    for data in chunks:
        if len(data) != size:
            raise Damage(f"a chunk holds {len(data):,} bytes instead of {size:,}")
    return chunks


def _inflated(data: Any, most: int) -> bytes:
    inflater = isal_zlib.decompressobj()
    try:
        inflated = inflater.decompress(data, most + 1)
    except isal_zlib.error:  # type: ignore[misc]  # its stub declares an instance
        raise Damage("its compressed data is corrupt") from None
    if not inflater.eof:
        raise Damage("its compressed data does not end where it should")
    return inflated


def _unshuffled(chunks: Sequence[Any], width: int) -> list[Any]:
    """A shuffled chunk has the first byte of every element, then the second, and so on, then any bytes left over."""
    size = len(chunks[0])
    if any(len(data) != size for data in chunks):
        return [_unshuffled([data], width)[0] for data in chunks]
    count = size // width
    shuffled = np.frombuffer(b"".join(chunks), np.uint8).reshape(len(chunks), size)
    out = np.zeros_like(shuffled)
    for byte in range(width):
        plane = shuffled[:, byte * count : (byte + 1) * count]
        if plane.max(initial=0):  # whole numbers kept as doubles are mostly zero bytes
            out[:, byte : count * width : width] = plane
    out[:, count * width :] = shuffled[:, count * width :]
    return [row.data for row in out]


def _checked(chunks: Sequence[Any]) -> list[Any]:
    """Verifies and removes Fletcher-32 checksums: the sum of the big-endian words, and that of their running sums."""
    bodies = [memoryview(data)[:-_CHECKSUM_BYTES] for data in chunks]
    # Zeros in front change neither sum, so the chunks can be lined up at their ends.
    longest = max(len(body) + len(body) % 2 for body in bodies)
    parts = [(bytes(longest - len(body) - len(body) % 2), body, bytes(len(body) % 2)) for body in bodies]
    words = np.frombuffer(b"".join(part for row in parts for part in row), ">u2").reshape(len(bodies), longest // 2)
    first = second = np.zeros(len(bodies), np.uint64)
    step = 1 << 16
    for start in range(0, words.shape[1], step):
        block = words[:, start : start + step].astype(np.uint64)
        weights = np.arange(block.shape[1], 0, -1, dtype=np.uint64)
        second = (second + first * block.shape[1] + block @ weights) % _MODULUS
        first = (first + block.sum(axis=1)) % _MODULUS
    for data, low, high in zip(chunks, first.tolist(), second.tolist(), strict=True):
        stored = int.from_bytes(data[-_CHECKSUM_BYTES:], "little")
        if ((stored & 0xFFFF) % _MODULUS, (stored >> 16) % _MODULUS) != (low, high):
            raise Damage("its data does not match its checksum")
    return bodies
