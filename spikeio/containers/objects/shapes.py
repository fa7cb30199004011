"""The size of an object. A table or a string array is one object to the file, whatever MATLAB's `size` says."""

from __future__ import annotations

from collections.abc import Mapping

from spikeio.containers.objects.directory import MCOS, OpaqueError, directory_of, is_enumeration, reference_in
from spikeio.containers.objects.properties import count_in, fields_of, numbers_in, properties_of
from spikeio.containers.objects.strings import string_shape
from spikeio.matlab import MatObject, Shape, Struct, Subsystem, Value

# Classes that are an array in disguise, and the property that holds it.
ARRAY_PROPERTY = {"datetime": "data", "duration": "millis", "categorical": "codes"}
_SIZED_BY_CONTENT = {"string", "table", "timetable", "calendarDuration", *ARRAY_PROPERTY}


def opaque_shape(class_name: str, payload: Value, subsystem: Subsystem | None) -> Shape:
    """What MATLAB's `size` gives. An object that cannot be looked into counts as 1×1."""
    if isinstance(payload, Struct) and is_enumeration(payload) and "ValueIndices" in payload:
        return payload["ValueIndices"].shape
    reference = reference_in(payload)
    if not reference:
        return (1, 1)
    if reference.shape != (1, 1) or class_name not in _SIZED_BY_CONTENT:
        return reference.shape
    try:
        return _content_shape(class_name, properties_of(payload, subsystem))
    except OpaqueError:
        return (1, 1)


def _content_shape(class_name: str, properties: Mapping[str, Value]) -> Shape:
    if class_name == "string":
        return string_shape(properties)
    if class_name == "table":
        return count_in(properties, "nrows"), count_in(properties, "nvars")
    if class_name == "timetable":
        saved = fields_of(properties.get("any"))
        return count_in(saved, "numRows"), count_in(saved, "numVars")
    if class_name == "calendarDuration":
        # Months, days and milliseconds; a part that is zero throughout is kept as one zero.
        shapes = [part.shape for part in fields_of(properties.get("components")).values()]
        return next((shape for shape in shapes if shape != (1, 1)), (1, 1))
    name = ARRAY_PROPERTY[class_name]
    return numbers_in(properties, name).shape if name in properties else (0, 0)


def resolved(value: Value, subsystem: Subsystem | None) -> Value:
    """A value from inside `subsystem`: the object that it refers to, if it is a reference."""
    if not (reference := reference_in(value)):
        return value
    name = directory_of(subsystem).class_entry(reference.class_id).name
    return MatObject("opaque", name, opaque_shape(name, value, subsystem), value, MCOS, subsystem)
