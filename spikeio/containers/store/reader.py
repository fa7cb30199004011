"""Opening a store."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

from spikeio.containers import locations
from spikeio.containers.limits import Damage, PastLimit
from spikeio.containers.locations import Source
from spikeio.containers.ownership import LAYOUT, UPLOAD_MARK
from spikeio.containers.store.chunks import ChunkReader, thread_pool
from spikeio.containers.store.decoding import Decoder, Place, spelled
from spikeio.containers.store.keys import Fetch, fetcher
from spikeio.containers.store.metadata import MAX_CHUNK_BYTES, UNSEALED, Node, checksum, fetch_node_files, parse_json
from spikeio.containers.store.records import MAX_NUMBERS, STRUCTURE
from spikeio.containers.store.sources import Read, SourceArray, prove
from spikeio.errors import UnreadableError
from spikeio.matlab import Workspace
from spikeio.wording import printable

_NUMBERS_AT_ONCE = 1 << 17


@contextmanager
def open_store(source: Source, *, lazy: bool = True) -> Iterator[Workspace]:
    """A store's variables. Every file is proven now or when the value that needs it is read.

    So reading all lazy arrays proves the whole store.
    """
    name = os.fspath(source)
    with fetcher(_whole_copy(source)) as fetch, thread_pool(locations.is_url(source)) as threads:
        store = _Store(name, fetch, ChunkReader(fetch, threads))
        try:
            yield store.workspace(lazy)
        finally:
            store.is_open = False


def _whole_copy(source: Source) -> Source:
    """`source`, or the old store that an interrupted overwrite has set aside."""
    if not locations.exists(source) or (
        locations.is_url(source) and locations.exists(locations.join(source, UPLOAD_MARK)) and not _has_root(source)
    ):
        if _has_root(spare := locations.spare_copy(source)):
            return spare
        if not _has_root(source) and not locations.exists(source):
            raise UnreadableError(f"{os.fspath(source)}: no such file or folder. Check the name.")
    return source


def _has_root(source: Source) -> bool:
    return any(locations.exists(locations.join(source, name)) for name in ("zarr.json", ".zgroup"))


class _Store:
    def __init__(self, name: str, fetch: Fetch, chunks: ChunkReader) -> None:
        self._name = name
        self._fetch = fetch
        self._chunks = chunks
        self.is_open = True

    def workspace(self, lazy: bool) -> Workspace:
        try:
            root = self._root()
            structure = root.child(STRUCTURE)
            entries, provenance = structure.ours.get("sources"), root.ours.get("provenance")
            if not isinstance(entries, list) or not isinstance(provenance, dict):
                raise Damage("its list of sources or its provenance is malformed")
            sources = [SourceArray(root, self._chunks, entry) for entry in entries]
            owners = {source.owner for source in sources}
            if len(owners) != len(sources):
                raise Damage("it lists a source twice")
            prove(self._chunks, root, but={STRUCTURE, *owners})
            workspace = Decoder(self._numbers(structure), sources, self._guarded, lazy).workspace()
            for source in sources:
                source.close_claims()
        except (Damage, MemoryError) as error:
            raise self._failure("the store", error) from error
        workspace.provenance = provenance
        return workspace

    def _root(self) -> Node:
        zarr_format, files = 3, fetch_node_files(self._fetch, "", 3)
        if not files:
            zarr_format, files = 2, fetch_node_files(self._fetch, "", 2)
        attributes: Any = {}
        if zarr_format == 3:
            attributes = parse_json("zarr.json", files["zarr.json"]).get("attributes")
        elif ".zattrs" in files:
            attributes = parse_json(".zattrs", files[".zattrs"])
        ours = attributes.get("spikeio") if isinstance(attributes, dict) else None
        if not isinstance(ours, dict) or "layout" not in ours:
            raise self._not_ours(bool(files), has_our_attribute=ours is not None)
        if type(ours["layout"]) is int and ours["layout"] > LAYOUT:
            raise UnreadableError(
                f"{self._name}: this store is from a newer spikeio (layout {ours['layout']}; this version reads "
                f"layout {LAYOUT}). Update spikeio to read it."
            )
        seal, text = str(ours.get("seal")), b"".join(files.values())
        if (
            checksum(text.replace(seal.encode(errors="replace"), UNSEALED.encode(), 1)) != seal
            or ours["layout"] != LAYOUT
        ):
            where = "zarr.json" if zarr_format == 3 else ".zgroup or .zattrs"
            raise Damage(f"its root metadata ({where}) was edited or lost: it does not match its checksum")
        return Node(self._fetch, "", zarr_format, files)

    def _not_ours(self, is_zarr: bool, has_our_attribute: bool) -> Exception:
        if self._fetch(UPLOAD_MARK, 1024) is not None:
            return UnreadableError(f"{self._name}: the upload of this store has not finished. Wait, or write it again.")
        if any(
            b'"sources"' in data for form in (2, 3) for data in fetch_node_files(self._fetch, STRUCTURE, form).values()
        ):
            return Damage("its root metadata (zarr.json, or .zgroup and .zattrs) is missing or was edited")
        if has_our_attribute:
            return UnreadableError(f"{self._name}: this is only a part of a store. Name the store's top folder.")
        if not is_zarr and self._fetch(f"{STRUCTURE}/0", 2 * MAX_CHUNK_BYTES) is not None:
            return UnreadableError(
                f"{self._name}: this store has lost its hidden files (.zgroup, .zarray and .zattrs). "
                "Copy it again with them, or ask for it as a .zarr.zip."
            )
        if is_zarr:
            return UnreadableError(
                f"{self._name}: this is a zarr store, but not one that spikeio wrote. "
                "Open it with zarr, or with the program that made it."
            )
        return UnreadableError(f"{self._name}: this is not a zarr store: it has no zarr.json. Check the name.")

    def _numbers(self, structure: Node) -> Iterator[int]:
        form = structure.form
        if not form or form.dtype != "int64":
            raise Damage(f"{STRUCTURE} is not an array of int64")
        if form.size > MAX_NUMBERS:
            raise PastLimit(f"its list of values has {form.size:,} numbers, and the limit is {MAX_NUMBERS:,}")
        return itertools.chain.from_iterable(
            self._chunks.read(structure, start, min(start + _NUMBERS_AT_ONCE, form.size)).tolist()
            for start in range(0, form.size, _NUMBERS_AT_ONCE)
        )

    def _guarded(self, read: Read, place: Place) -> Read:
        def guarded_read(start: int, stop: int) -> NDArray[Any]:
            if not self.is_open:
                raise UnreadableError(
                    f"{self._name}: {spelled(place)} is needed after the store was closed. Read it in the with block."
                )
            try:
                return read(start, stop)
            except (Damage, MemoryError) as error:
                raise self._failure(spelled(place), error) from error

        return guarded_read

    def _failure(self, what: str, error: Exception) -> UnreadableError:
        if not isinstance(error, Damage):
            return UnreadableError(
                f"{self._name}: {what} does not fit in memory. Use spikeio.open to read it in parts."
            )
        return UnreadableError(printable(f"{self._name}: {what} {error.verdict}: {error}. {error.remedy}"))
