"""The properties of a classdef object, as ordinary values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikeio.containers.objects.directory import OpaqueError, directory_of, reference_in
from spikeio.matlab import ARRAY_TYPES, Char, MatObject, Struct, Subsystem, Value, describe


def instance_properties(subsystem: Subsystem | None, object_id: int) -> dict[str, Value]:
    """What was saved for one object, over its class's defaults. Objects among the values are bare references."""
    directory = directory_of(subsystem)
    instance = directory.instance(object_id)
    defaults = directory.class_entry(instance.class_id).defaults
    found = defaults.fields if isinstance(defaults, Struct) and defaults.size == 1 else {}
    for name, value in instance.properties:
        if isinstance(value, int):
            found[name] = np.array([[value]], np.uint32)
        else:
            found[name] = Char(value) if isinstance(value, str) else value
    return found


def properties_of(payload: Value, subsystem: Subsystem | None) -> dict[str, Value]:
    """The properties of a single object, such as a whole table or a whole string array."""
    reference = reference_in(payload)
    if not reference or len(reference.object_ids) != 1:
        raise OpaqueError("it is stored in an unknown form")
    return instance_properties(subsystem, reference.object_ids[0])


def fields_of(value: Value | None) -> dict[str, Value]:
    if not isinstance(value, Struct) or value.shape != (1, 1):
        raise OpaqueError("one of its parts is not the struct that it should be")
    return value.fields


def numbers_in(properties: Mapping[str, Value], name: str) -> NDArray[Any]:
    value = properties.get(name)
    if not isinstance(value, ARRAY_TYPES) or value.dtype.kind == "V":
        raise OpaqueError(f"its part '{name}' is missing or holds no numbers")
    return np.asarray(value)


def count_in(properties: Mapping[str, Value], name: str) -> int:
    count = numbers_in(properties, name)
    if count.size != 1 or count.dtype.kind == "c" or not 0 <= count.item() < 2**48 or count.item() % 1:
        raise OpaqueError(f"its part '{name}' is not a count")
    return int(count.item())


@contextmanager
def reading(obj: MatObject, class_name: str) -> Iterator[None]:
    """Turns a bare cause into a whole message."""
    if obj.class_name != class_name:
        raise TypeError(f"expected a {class_name}, not a {describe(obj)}")
    try:
        yield
    except (OpaqueError, RecursionError) as error:
        cause = error if isinstance(error, OpaqueError) else "it contains itself"
        raise OpaqueError(
            f"a MATLAB {class_name} cannot be read: {cause}. Save it again in MATLAB, or as plain arrays and cells."
        ) from None
