"""The orientation check."""

from __future__ import annotations

from collections.abc import Iterator

from spikeio.matlab import Cell, Char, Shape, ValuePath, size_text
from spikeio.validation.checks.subject import Context, Offence, Subject, real_array
from spikeio.validation.orientation import STANDARD, Order, Orientation, effect, orient, parse_order
from spikeio.validation.structure import Rule
from spikeio.wording import counted


def orientations(context: Context, path: ValuePath, rule: Rule, given: Order | None = None) -> list[Orientation | None]:
    """For each cell of the value at `path`. None where it holds no waveform, or the spikes cannot be counted."""
    cell = context.sound_value(path)
    if not isinstance(cell, Cell) or any(fault.path == path for fault in context.axes.faults):
        return []
    units: list[tuple[Shape, list[int]] | None] = []
    for index in range(len(cell)):
        array = real_array(context.sound_value((*path, index)))
        counts = context.axes.lengths(rule["axes"][2], index)
        units.append((array.shape, counts) if array is not None and array.size and array.ndim <= 3 and counts else None)
    stated = (context.sound_value((name,)) for name in rule.get("declared", ()))
    orders = (parse_order(text.text) for text in stated if isinstance(text, Char))
    return orient(units, next(filter(None, orders), None), given)


def orientation(subject: Subject, rule: Rule) -> Iterator[Offence]:
    context, path = subject.context, subject.path
    key = ("orientation", path, *rule["axes"], *rule.get("declared", ()))
    for index, unit in enumerate(context.once(key, lambda: orientations(context, path, rule))):
        if unit is None:
            continue
        assert isinstance(subject.value, Cell)
        shape = subject.value[index].shape
        if _fault(unit, shape) != rule["fault"]:
            continue
        spikes = counted(context.axes.lengths(rule["axes"][2], index)[0], "spike")
        if unit.order:
            names = [f"{rule['axes'][unit.order.index(axis)]}s" for axis in range(len(shape))]
            detail = f"which reads as {' x '.join(names)}"
        else:
            detail = f"and this unit has {spikes}" + (", so the order is open" if unit.problem == "undecided" else "")
        yield Offence(f"is {size_text(shape)}, {detail}", cell=index)


def _fault(unit: Orientation, shape: Shape) -> str | None:
    if unit.order is None:
        return unit.problem
    if effect(shape, unit.order) == effect(shape, STANDARD):
        return None
    return "two-dimensional" if len(shape) == 2 and effect(shape, unit.order)[0][2] > 1 else "other-order"
