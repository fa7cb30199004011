"""What a version step gives back."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from spikeio.matlab import Struct, Value, ValuePath, Workspace, replace_at, value_at
from spikeio.wording import listed


@dataclass(frozen=True)
class Step:
    name: str
    changes: tuple[str, ...] = ()
    guesses: tuple[str, ...] = ()


@dataclass(frozen=True)
class Upgrade:
    """What happened to one data set."""

    variable: str | None
    format: str
    from_version: str
    to_version: str
    steps: tuple[Step, ...] = ()

    @property
    def changes(self) -> list[str]:
        return [change for step in self.steps for change in step.changes]

    @property
    def guesses(self) -> list[str]:
        return [guess for step in self.steps for guess in step.guesses]

    def to_dict(self) -> dict[str, Any]:
        steps = [{"name": s.name, "changes": list(s.changes), "guesses": list(s.guesses)} for s in self.steps]
        return vars(self) | {"steps": steps}


@dataclass
class Draft:
    """A step's result in the making: a copy of the struct's fields, with what was changed and guessed."""

    fields: dict[str, Value]
    changes: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)

    @property
    def struct(self) -> Struct:
        return Struct(self.fields)

    def at(self, path: ValuePath) -> Value:
        return value_at(self.fields, path)

    def put(self, values: dict[ValuePath, Value]) -> None:
        if values:
            self.fields = dict(replace_at(Workspace(self.fields), values))

    def drop(self, names: Iterable[str]) -> None:
        if present := [name for name in names if name in self.fields]:
            self.fields = {name: value for name, value in self.fields.items() if name not in present}
            self.changes.append(f"dropped {listed(present)}")


def places(paths: Iterable[ValuePath]) -> str:
    """`timestamp{1:3} and time{2}` for fields and their cells."""
    cells: dict[str, list[int]] = {}
    for name, *rest in paths:
        cells.setdefault(str(name), []).extend(int(index) + 1 for index in rest)
    return listed([name + _numbers(sorted(numbers)) for name, numbers in cells.items()])


def _numbers(numbers: list[int]) -> str:
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    parts = [str(first) if first == last else f"{first}:{last}" for first, last in runs]
    return "" if not parts else f"{{{parts[0]}}}" if len(parts) == 1 else f"{{[{' '.join(parts)}]}}"
