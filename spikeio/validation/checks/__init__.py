"""The checks that x-rules can name. `schemas/keywords.json` describes each, with its arguments."""

from __future__ import annotations

from collections.abc import Iterator

from spikeio.matlab import Cell, ValuePath, is_empty
from spikeio.validation.checks import numbers, relations, waveforms
from spikeio.validation.checks.subject import ArrayCheck, Check, Context, Subject, real_array
from spikeio.validation.codes import WRONG_CLASS, CodeInfo, code_of
from spikeio.validation.faults import Fault, shown
from spikeio.validation.structure import Declaration, Rule

# Given a cell array, these check each of its cells.
ARRAY_CHECKS: dict[str, ArrayCheck] = {
    "finite": numbers.finite,
    "not-nan": numbers.not_nan,
    "whole": numbers.whole,
    "range": numbers.in_range,
    "non-decreasing": numbers.non_decreasing,
    "padding-last": numbers.padding_last,
    "index-into": numbers.index_into,
    "permutation": numbers.permutation,
    "within": numbers.within,
    "reordering": relations.reordering,
}
VALUE_CHECKS: dict[str, Check] = {
    "unique": relations.unique,
    "length": relations.length,
    "one-clock": relations.one_clock,
    "named-size": relations.named_size,
    "present": relations.present,
    "orientation": waveforms.orientation,
}
# These only give their code to a fault that is found elsewhere.
NAMING_RULES = ("structure", "axes")
# Without the field that one of these arguments names, a check has nothing to compare with.
_COMPARED_WITH = ("index", "limits", "of", "than")


def run_rule(declaration: Declaration, context: Context) -> list[Fault]:
    rule = declaration.argument
    if rule["check"] in NAMING_RULES or any(rule[key] not in context.struct for key in _COMPARED_WITH if key in rule):
        return []
    info = code_of(rule)
    return [fault for path in declaration.paths for fault in _faults(rule, info, path, context)]


def _faults(rule: Rule, info: CodeInfo, path: ValuePath, context: Context) -> Iterator[Fault]:
    value = context.sound_value(path)
    if value is None:
        return
    subject = Subject(value, path, context)
    if rule["check"] in VALUE_CHECKS:
        offences = VALUE_CHECKS[rule["check"]](subject, rule)
    elif isinstance(value, Cell):
        for index in range(len(value)):
            yield from _faults(rule, info, (*path, index), context)
        return
    elif is_empty(value):
        return
    elif (array := real_array(value)) is not None:
        offences = ARRAY_CHECKS[rule["check"]](array, subject, rule)
    else:
        yield Fault(WRONG_CLASS, path, f"is {shown(value)}, but the rule {info.code} needs real numbers")
        return
    for offence in offences:
        yield Fault(info, path if offence.cell is None else (*path, offence.cell), offence.message, offence.subscripts)
