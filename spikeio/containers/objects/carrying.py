"""Gets a workspace's objects ready for a MAT file, which has room for one subsystem only.

MAT 7 and 7.3 store objects in the same form, so the objects of one file are carried over untouched.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from spikeio.containers.objects.directory import (
    CLASS_ITEMS,
    MCOS,
    OpaqueError,
    directory_bytes,
    directory_of,
    is_enumeration,
    reference_in,
)
from spikeio.containers.objects.packing import Packer
from spikeio.containers.objects.traversal import objects_in
from spikeio.errors import OutputError
from spikeio.matlab import (
    ARRAY_TYPES,
    Cell,
    Char,
    MatObject,
    Stack,
    Struct,
    Subsystem,
    Value,
    Workspace,
    flat,
    is_empty,
)
from spikeio.matlab.nesting import allow_deep_nesting
from spikeio.matlab.paths import field_location
from spikeio.wording import listed

_JAVA_STREAM = [0xAC, 0xED]
_VERSION_OF_CONTAINER = {"mat6": "7", "mat7": "7", "mat7.3": "7.3"}


def type_system_of(payload: Value) -> str:
    """MAT 7 names an object's type system. In 7.3 it shows only in the payload's form. '' if unknown."""
    if reference_in(payload) or is_enumeration(payload):
        return MCOS
    if isinstance(payload, ARRAY_TYPES) and payload.dtype == np.uint8 and flat(payload, 0, 2).tolist() == _JAVA_STREAM:
        return "java"
    return "handle" if isinstance(payload, Cell) else ""


def shared_subsystem(workspace: Workspace) -> Subsystem | None:
    """The one subsystem to write with a workspace that `prepare_for` has returned."""
    subsystems = _subsystems(objects_in(workspace.values()))
    if len(subsystems) > 1:
        raise ValueError("these objects come from several files: call prepare_for first")
    return next(iter(subsystems), None)


def _subsystems(objects: Iterable[MatObject]) -> set[Subsystem]:
    return {obj.subsystem for obj in objects if obj.kind == "opaque" and obj.subsystem}


def compacted(workspace: Workspace) -> Workspace:
    """The same values, with one new subsystem that holds only what they reach. Raises UnreadableError on damage."""
    if not any(objects_in(workspace.values())):
        return workspace
    packer = Packer()
    variables = {}
    for name, value in workspace.items():
        try:
            variables[name] = packer.adopted(value)
        except OpaqueError as error:
            raise OpaqueError(
                f"{name} holds an object that cannot be copied: {error}. Save it again in MATLAB."
            ) from None
    packer.finish()
    return workspace.with_variables(variables)


def prepare_for(
    workspace: Workspace, mat_version: str, *, drop_unsupported: bool = False
) -> tuple[Workspace, list[str]]:
    """The workspace with all its objects in one subsystem, and notes. Refuses by name what cannot be written."""
    objects = list(objects_in(workspace.values()))
    if not objects:
        return workspace, []
    allow_deep_nesting()
    crossing = _VERSION_OF_CONTAINER.get(workspace.container or "", mat_version) != mat_version
    merging = len(_subsystems(objects)) > 1
    sieve = _Sieve(lambda obj: _obstacle(obj, mat_version, crossing, merging))
    kept = sieve.kept(Struct(workspace), "")
    if sieve.refused and not drop_unsupported:
        raise OutputError(
            f"MAT {mat_version} cannot hold {listed(sieve.refused, most=4)}. Write a .zarr store, which keeps "
            "everything, or leave these out with --drop-unsupported."
        )
    assert isinstance(kept, Struct)
    workspace = workspace.with_variables(kept.fields)
    if len(_subsystems(objects_in(workspace.values()))) > 1:
        workspace = compacted(workspace)
    return workspace, [f"left out {place}" for place in sieve.refused]


def _obstacle(obj: MatObject, mat_version: str, crossing: bool, merging: bool) -> str | None:
    """Why `obj` cannot be written as MATLAB would write it."""
    if obj.kind != "opaque":
        return _struct_obstacle(obj, mat_version, crossing)
    if not obj.type_system and (mat_version == "7" or merging):
        return "it is of an unknown kind"
    if mat_version == "7.3" and obj.type_system != type_system_of(obj.payload):
        return "it is stored in an unknown form"
    try:
        if obj.type_system == MCOS:
            if int.from_bytes(directory_bytes(obj.subsystem)[:4], "big") in CLASS_ITEMS:
                return "it was saved on a big-endian machine"
            if crossing:
                directory_of(obj.subsystem)
        if merging:
            Packer().adopted(obj)
    except OpaqueError as error:
        return str(error)
    return None


def _struct_obstacle(obj: MatObject, mat_version: str, crossing: bool) -> str | None:
    if not isinstance(obj.payload, Struct):
        return "it is stored in an unknown form" if mat_version == "7.3" else None
    if obj.kind == "legacy":
        bare = is_empty(obj) or not obj.payload.columns
        return "how MATLAB stores an empty old-style object there is not known" if bare and crossing else None
    saved = obj.payload.fields if obj.payload.size == 1 else {}
    target = saved.get("function_handle")
    if not isinstance(target, Struct) or target.size != 1:
        return "it is stored in an unknown form" if crossing else None
    kind, root = target.get("type"), saved.get("matlabroot")
    anonymous = isinstance(kind, Char) and kind.text == "anonymous"
    if (
        anonymous
        and not isinstance(target.get("workspace"), MatObject)
        and (crossing or root is None or is_empty(root))
    ):
        return "it is an anonymous function that was not saved in the form of today's MATLAB"
    return None


class _Sieve:
    """Takes out the objects that meet an obstacle. A field goes; an entry of a cell or struct array becomes `[]`."""

    def __init__(self, obstacle: Callable[[MatObject], str | None]) -> None:
        self._obstacle = obstacle
        self.refused: list[str] = []

    def kept(self, value: Value, where: str) -> Value | None:
        if isinstance(value, MatObject):
            cause = next(filter(None, map(self._obstacle, objects_in([value]))), None)
            if cause:
                self.refused.append(f"{where} ({value.class_name}: {cause})")
            return None if cause else value
        if isinstance(value, Cell) and not isinstance(value.items, Stack):
            return Cell([self._entry(item, f"{where}{{{n}}}") for n, item in enumerate(value, 1)], value.shape)
        if not isinstance(value, Struct):
            return value
        if value.size == 1:
            fields = {name: self.kept(item, field_location(where, name)) for name, item in value.fields.items()}
            return Struct({name: item for name, item in fields.items() if item is not None})
        columns = {
            name: items
            if isinstance(items, Stack)
            else [self._entry(item, field_location(f"{where}({n})", name)) for n, item in enumerate(items, 1)]
            for name, items in value.columns.items()
        }
        return Struct.array(value.shape, columns)

    def _entry(self, value: Value, where: str) -> Value:
        kept = self.kept(value, where)
        return np.zeros((0, 0)) if kept is None else kept
