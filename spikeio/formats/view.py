"""What all typed views share."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from spikeio.errors import SpikeioError
from spikeio.matlab import ARRAY_TYPES, Cell, Sparse, Struct, Value, Workspace, describe, in_memory
from spikeio.wording import listed, printable, suggestion

Numbers: TypeAlias = NDArray[Any]
Item = TypeVar("Item")


class OnDemand(Sequence[Item], Generic[Item]):
    """One array per unit or trial, read when it is asked for. Positions count from 0."""

    def __init__(self, length: int, read: Callable[[int], Item]) -> None:
        self._positions = range(length)
        self._read = read

    def __len__(self) -> int:
        return len(self._positions)

    def __iter__(self) -> Iterator[Item]:
        return map(self._read, self._positions)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        if isinstance(index, slice):
            return [self._read(position) for position in self._positions[index]]
        if not isinstance(index, (int, np.integer)):
            raise TypeError(f"give one position from 0, or a slice, not {index!r}. The view's select() takes more.")
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no position {index}: Python counts these from 0 to {len(self) - 1}")
        return self._read(self._positions[index])

    def __repr__(self) -> str:
        return f"<{len(self):,} arrays: take one with [0], or all with list()>"


def numbers(value: Value) -> Numbers:
    """A numeric value as an array of MATLAB's size. An empty value of another class counts as `[]`."""
    if isinstance(value, ARRAY_TYPES):
        return np.asarray(value)
    if isinstance(value, Sparse):
        return np.asarray(value.to_scipy().toarray())
    if 0 in value.shape:
        return np.zeros(value.shape)
    raise SpikeioError(f"a {describe(value)} stands where numbers belong. spikeio.validate shows the place.")


def vector(value: Value) -> Numbers:
    return numbers(value).ravel("F")


def element_count(value: Value) -> int:
    return math.prod(value.shape)


class View:
    """A typed window on one data set. `struct` holds every field, and `view["name"]` gives any of them."""

    format: ClassVar[str]
    # The variable that holds a data set which has no name yet. None: its fields are the file's variables.
    default_variable: ClassVar[str | None]

    struct: Struct
    variable: str | None = None
    # The MAT version or store that the data came from: objects are safest when they go back to the same.
    container: str | None = None
    _loose = False
    _close: Callable[[], None] | None = None

    @classmethod
    def from_struct(cls, struct: Struct, variable: str | None = None, *, loose: bool = False) -> Self:
        """A view on `struct` as it is. With `loose`, its fields are written as the variables of the file."""
        view = cls.__new__(cls)
        view.struct, view.variable, view._loose = struct, variable, loose
        return view

    def with_struct(self, struct: Struct) -> Self:
        """Other content under the same name."""
        view = self.from_struct(struct, self.variable, loose=self._loose)
        view.container = self.container
        return view

    def load(self) -> Self:
        """A view with everything in memory, which stays usable after its file is closed."""
        struct = in_memory(self.struct)
        assert isinstance(struct, Struct)
        return self.with_struct(struct)

    def to_workspace(self) -> Workspace:
        """The variables of a file that holds this data set alone."""
        name = self.variable or (None if self._loose else self.default_variable)
        return Workspace({name: self.struct} if name else self.struct.fields, container=self.container)

    def close(self) -> None:
        """Close the file, if this view came from `spikeio.open`."""
        if self._close:
            self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getitem__(self, name: str) -> Value:
        if name not in self.struct:
            fields = list(self.struct)
            raise KeyError(f"no field {name!r} among {listed(fields, most=30)}.{suggestion(str(name), fields)}")
        return self.struct[name]

    def __setattr__(self, name: str, value: object) -> None:
        # Python would accept MATLAB's `spike.amplitude = ...`, and the field would never be written.
        if name != "struct" and not hasattr(View, name):
            kind = type(self).__name__
            raise AttributeError(f"a view's fields cannot be set. Build a new one: {kind}(..., {name}=...).")
        super().__setattr__(name, value)

    def __contains__(self, name: object) -> bool:
        return name in self.struct

    def __iter__(self) -> Iterator[str]:
        return iter(self.struct)

    def _cell(self, name: str) -> Cell | None:
        """The field, unless it is missing, `{}` or `[]`."""
        value = self.struct.get(name)
        return value if isinstance(value, Cell) and len(value) else None

    def _vectors(self, name: str) -> Sequence[Numbers]:
        cell = self._cell(name) or Cell([])
        return OnDemand(len(cell), lambda position: vector(cell[position]))

    def _matrix(self, name: str) -> Numbers | None:
        return numbers(self.struct[name]) if name in self.struct else None

    def _facts(self) -> dict[str, str]:
        """What a repr shows. Reads no bulk data."""
        raise NotImplementedError

    def _description(self) -> tuple[str, dict[str, str]]:
        title = f"{type(self).__name__} ({self.format})" + (f" '{self.variable}'" if self.variable else "")
        try:
            facts = self._facts()
        except (SpikeioError, LookupError, ValueError):
            facts = {"problem": "this data set is not valid; spikeio.validate says why"}
        facts["fields"] = ", ".join(self.struct)
        return printable(title), {name: printable(text) for name, text in facts.items()}

    def __repr__(self) -> str:
        title, facts = self._description()
        width = max(map(len, facts))
        return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in facts.items())])

    def _repr_html_(self) -> str:
        title, facts = self._description()
        # tex2jax_ignore and mathjax_ignore keep a notebook from reading a label's $ signs as a formula.
        rows = "".join(
            f'<tr><th style="text-align:left">{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in facts.items()
        )
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(title)}</b><table>{rows}</table></div>'
