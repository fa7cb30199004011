"""Reads the attributes with which MATLAB describes a group or dataset."""

from __future__ import annotations

from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5r, h5s, h5t

from spikeio.containers.limits import Damage
from spikeio.containers.mat73 import conventions as mat
from spikeio.containers.mat73.datasets import refuse_outside_storage

_INT64 = h5t.py_create(np.dtype(np.int64))
_TEXT_BYTES = 4096
_TEXT = h5t.py_create(np.dtype(f"S{_TEXT_BYTES}"))
_NAME_DTYPE = h5py.vlen_dtype(np.dtype("S1"))
# What a name takes in the list, whatever its length.
_NAME_ENTRY_BYTES = 16


def decoded(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


def _single(node: Any, name: bytes) -> Any:
    attribute = h5a.open(node, name)
    if attribute.get_space().get_simple_extent_npoints() != 1:
        raise Damage(f"its attribute {decoded(name)} is not one value")
    return attribute


def class_name(node: Any) -> str | None:
    if not h5a.exists(node, mat.CLASS):
        return None
    attribute = _single(node, mat.CLASS)
    datatype = attribute.get_type()
    if not isinstance(datatype, h5t.TypeStringID):
        raise Damage("its MATLAB class is not text")
    if datatype.is_variable_str():  # what h5py makes of a plain str
        held = np.empty((), h5py.string_dtype())
        attribute.read(held)
        return decoded(held.item())
    text = np.empty((), f"S{_TEXT_BYTES}")
    attribute.read(text, _TEXT)
    return decoded(text.item())


def number(node: Any, name: bytes) -> int | None:
    if not h5a.exists(node, name):
        return None
    value = np.empty((), np.int64)
    _single(node, name).read(value, _INT64)
    return int(value)


def field_names(node: Any, file_bytes: int) -> list[bytes]:
    """A struct's names in order, or none if it does not list them. A long list is a dataset of its own."""
    if not h5a.exists(node, mat.FIELDS):
        return []
    holder = h5a.open(node, mat.FIELDS)
    if holder.get_type().equal(h5t.STD_REF_OBJ):
        reference = np.empty((), h5py.ref_dtype)
        _single(node, mat.FIELDS).read(reference)
        holder = h5r.dereference(reference.item(), node)
        if not isinstance(holder, h5d.DatasetID) or refuse_outside_storage(holder).get_nfilters():
            raise Damage("its list of field names is missing")
    count = holder.get_space().get_simple_extent_npoints()
    if not count:
        return []
    datatype = holder.get_type()
    listed = isinstance(datatype, h5t.TypeVlenID) and isinstance(datatype.get_super(), h5t.TypeStringID)
    if not listed or datatype.get_super().get_size() != 1 or count * _NAME_ENTRY_BYTES > file_bytes:
        raise Damage("its list of field names is not one")
    names = np.empty(holder.shape, _NAME_DTYPE)
    if isinstance(holder, h5d.DatasetID):
        holder.read(h5s.ALL, h5s.ALL, names)
    else:
        holder.read(names)
    return [name.tobytes() for name in names.ravel()]
