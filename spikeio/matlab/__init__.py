"""MATLAB values in numpy, and their manifests."""

from spikeio.matlab.arrays import ARRAY_TYPES, Array, LazyArray, Shape, blocks, flat, matlab_shape, permute, reshape
from spikeio.matlab.coercion import to_matlab
from spikeio.matlab.manifests import manifest
from spikeio.matlab.paths import ValuePath, in_memory, location, replace_at, value_at, walk
from spikeio.matlab.values import (
    Cell,
    Char,
    MatObject,
    Sparse,
    Stack,
    Struct,
    Subsystem,
    Value,
    Workspace,
    class_of,
    describe,
    is_empty,
    size_text,
)

__all__ = [
    "ARRAY_TYPES", "Array", "Cell", "Char", "LazyArray", "MatObject", "Shape", "Sparse", "Stack", "Struct",
    "Subsystem", "Value", "ValuePath", "Workspace", "blocks", "class_of", "describe", "flat", "in_memory", "is_empty",
    "location", "manifest", "matlab_shape", "permute", "replace_at", "reshape", "size_text", "to_matlab", "value_at",
    "walk",
]  # fmt: skip
