"""Writing a store."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikeio import progress
from spikeio.containers import locations
from spikeio.containers.atomic import new_output
from spikeio.containers.comparison import differences
from spikeio.containers.layout import DatasetLayout, FieldLayout
from spikeio.containers.locations import Source
from spikeio.containers.ownership import LAYOUT
from spikeio.containers.runs import little_endian
from spikeio.containers.store.chunks import ArrayWriter, ChunkQueue, thread_pool
from spikeio.containers.store.encoding import Encoding
from spikeio.containers.store.fields import NamedField, named_fields, readable_texts, stored_blocks
from spikeio.containers.store.keys import putter
from spikeio.containers.store.metadata import NODE_NAME, UNSEALED, Json, checksum, node_files, put_node
from spikeio.containers.store.reader import open_store
from spikeio.containers.store.records import STRUCTURE
from spikeio.errors import OutputError
from spikeio.matlab import Struct, Workspace, blocks, location, value_at
from spikeio.version import __version__

# A file may hold thousands of small data sets. Past this many fields, only large ones are worth files of their own.
_FIELDS_ALWAYS_NAMED = 256
_WORTH_ITS_FILES_BYTES = 1 << 20


@dataclass
class _DatasetPlan:
    path: str
    description: Json
    fields: list[NamedField] = field(default_factory=list)
    texts: dict[str, Json] = field(default_factory=dict)

    def path_for(self, layout: FieldLayout) -> str:
        taken = {path.lower() for path in (*self.texts, *(named.path for named in self.fields))}
        own = f"{self.path}/{layout.name}"
        if (
            layout.standard
            and layout.name.isidentifier()
            and NODE_NAME.fullmatch(layout.name)
            and own.lower() not in taken
        ):
            return own
        return f"{self.path}/extra-{sum('/extra-' in path for path in taken)}"


def write_store(
    target: Source,
    workspace: Workspace,
    *,
    layout: Sequence[DatasetLayout] = (),
    zarr_format: int = 3,
    overwrite: bool = False,
    verify: bool = False,
) -> None:
    """Write `workspace` as a folder, or as one file if the name ends in `.zip`. It appears whole or not at all.

    With `verify`, the store is read back and compared with `workspace` before it is put in place.
    """
    name = os.fspath(target)
    if zarr_format not in (2, 3):
        raise OutputError(f"{name}: there is no zarr format {zarr_format!r}. Choose 3, or 2 for MATLAB's zarrread.")
    zipped = locations.base_name(target).lower().endswith(".zip")
    with new_output(target, overwrite=overwrite, folder=not zipped) as staged:
        datasets = _plan(workspace, layout)
        encoding = Encoding(workspace, [named for dataset in datasets for named in dataset.fields])
        with putter(staged, zipped) as put, thread_pool() as threads:
            _StoreWriter(ChunkQueue(put, threads, zarr_format), name).write(encoding, datasets, workspace.provenance)
        if verify:
            _verify(staged, workspace, name)


def _verify(staged: Path, workspace: Workspace, name: str) -> None:
    with open_store(staged) as copy:
        if difference := next(differences(workspace, copy), None):
            raise OutputError(
                f"{name}: the store did not read back as it was written ({difference}), so it was discarded. "
                "Check that the input is not being changed, and try again."
            )


def _plan(workspace: Workspace, layouts: Sequence[DatasetLayout]) -> list[_DatasetPlan]:
    datasets: list[_DatasetPlan] = []
    room = _FIELDS_ALWAYS_NAMED
    for layout in layouts:
        struct = value_at(workspace, layout.path)
        assert isinstance(struct, Struct)
        variable = location(workspace, layout.path) or None
        dataset = _DatasetPlan(
            f"datasets/{len(datasets)}", {"variable": variable, "format": layout.format, "version": layout.version}
        )
        for named in named_fields(struct, layout.fields):
            if len(dataset.fields) < room or named.nbytes >= _WORTH_ITS_FILES_BYTES:
                named.path = dataset.path_for(named.layout)
                dataset.fields.append(named)
        if room > 0 or dataset.fields:
            for wish in layout.fields:
                if wish.standard and (texts := readable_texts(struct.get(wish.name))):
                    dataset.texts[dataset.path_for(wish)] = {"field": wish.name, "text": texts}
            datasets.append(dataset)
            room -= max(len(dataset.fields), 1)
    return datasets


class _StoreWriter:
    def __init__(self, queue: ChunkQueue, name: str) -> None:
        self._queue = queue
        self._name = name
        # For each group, the checksums of the children that have been written.
        self._children: dict[str, dict[str, str]] = {}

    def write(self, encoding: Encoding, datasets: Sequence[_DatasetPlan], provenance: Json) -> None:
        writers = self._write_data(encoding)
        for dataset in datasets:
            for named in dataset.fields:
                if named in encoding.named:
                    self._field(named, writers.get(named.array_path) or self._writer(named))
            for path, attributes in dataset.texts.items():
                self._group(path, attributes)
            self._group(dataset.path, dataset.description)
        for path, source in encoding.sources.items():
            if not source.named:
                self._register(path, writers[path].finish(("word",)))
        sources = [
            {"path": path} | ({"axis": source.named.axis} if source.named else {})
            for path, source in encoding.sources.items()
        ]
        self._small_array(STRUCTURE, np.array(encoding.numbers, np.int64), ("number",), sources=sources)
        for path in ("pool", "datasets"):
            if path in self._children:
                self._group(path, {})
        self._root([{"path": dataset.path} | dataset.description for dataset in datasets], provenance)

    def _writer(self, named: NamedField) -> ArrayWriter:
        return ArrayWriter(self._queue, named.array_path, named.shape, named.dtype)

    def _write_data(self, encoding: Encoding) -> dict[str, ArrayWriter]:
        writers = {
            path: self._writer(source.named)
            if source.named
            else ArrayWriter(
                self._queue, path, (source.nbytes // source.word_bytes,), np.dtype(f"u{source.word_bytes}")
            )
            for path, source in encoding.sources.items()
        }
        total = sum(source.nbytes for source in encoding.sources.values())
        with progress.task(f"Writing {locations.base_name(self._name)}", total) as advance:
            for source, array in encoding.pieces:
                for block in stored_blocks(array, source.named.axis) if source.named else blocks(array):
                    words = block if source.named else little_endian(block).view(f"<u{source.word_bytes}")
                    writers[source.path].append(words)
                    advance(block.nbytes)
        return writers

    def _field(self, named: NamedField, writer: ArrayWriter) -> None:
        attributes: Json = {"field": named.layout.name}
        if not named.is_cell:
            self._register(named.path, writer.finish(named.item_axes, attributes))
            return
        cell_axis = named.layout.cell_axis
        self._register(named.array_path, writer.finish(("element",) if named.is_ragged else named.item_axes))
        self._small_array(f"{named.path}/offsets", np.cumsum([0, *named.lengths]), (f"{cell_axis}_edge",))
        if named.is_ragged:
            self._small_array(f"{named.path}/shapes", np.array(named.shapes), (f"{cell_axis}", "axis"))
        attributes |= {"cell_axis": cell_axis, "axes": named.item_axes}
        if structs := [index for index, item in enumerate(named.items) if isinstance(item, Struct)]:
            attributes["structs"] = structs
        self._group(named.path, attributes)

    def _small_array(self, path: str, numbers: NDArray[Any], axes: tuple[str, ...], **ours: Any) -> None:
        writer = ArrayWriter(self._queue, path, numbers.shape, np.dtype("int64"))
        writer.append(numbers.ravel())
        self._register(path, writer.finish(axes, **ours))

    def _group(self, path: str, attributes: Json) -> None:
        attributes = attributes | {"spikeio": {"children": self._children.get(path, {})}}
        self._register(path, put_node(self._queue.put, path, node_files(self._queue.zarr_format, None, attributes)))

    def _register(self, path: str, digest: str) -> None:
        parent, _, name = path.rpartition("/")
        self._children.setdefault(parent, {})[name] = digest

    def _root(self, datasets: list[Json], provenance: Json) -> None:
        ours = {
            "layout": LAYOUT,
            "written_by": f"spikeio {__version__}",
            "provenance": provenance,
            "datasets": datasets,
            "children": self._children[""],
        }

        def files(seal: str) -> dict[str, bytes]:
            return node_files(self._queue.zarr_format, None, {"spikeio": ours | {"seal": seal}})

        try:
            seal = checksum(b"".join(files(UNSEALED).values()))
        except (TypeError, ValueError) as error:
            raise OutputError(
                f"{self._name}: the provenance is not plain JSON ({error}). Use text, finite numbers, lists and dicts."
            ) from error
        put_node(self._queue.put, "", files(seal))
