"""The value of a parsed condition for one trial."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikeio.trials.condition import arithmetic
from spikeio.trials.condition.arithmetic import Value, one_number, scalar, truth
from spikeio.trials.condition.functions import FUNCTIONS
from spikeio.trials.condition.syntax import Call, Chain, ConditionError, End, Node, Number, Range, Unary, Word, parse
from spikeio.wording import counted, listed

# How many numbers one trial's evaluation may handle in all.
MAX_WORK = 10 * arithmetic.MAX_ELEMENTS


class Condition:
    """A lambda of a trial's event codes and its number, such as `(c, i) (c(6)-192)*64 + i`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._lambda = parse(text, FUNCTIONS)

    @property
    def uses_trial_number(self) -> bool:
        return not self._lambda.used.isdisjoint(self._lambda.inputs[1:])

    def __call__(self, codes: NDArray[Any], trial: int) -> float:
        """The codes keep their class, so integer codes round and saturate as they do in MATLAB."""
        inputs = dict(zip(self._lambda.inputs, (codes.reshape(-1, 1), scalar(trial)), strict=False))
        with np.errstate(all="ignore"):
            return one_number(_Evaluation(inputs).value(self._lambda.body), "the result")


class _Evaluation:
    def __init__(self, inputs: dict[str, Value]) -> None:
        self.inputs = inputs
        self.ends: list[int] = []
        self.work = 0

    def charged(self, value: Value) -> Value:
        self.work += max(value.size, *value.shape)
        if self.work > MAX_WORK:
            raise ConditionError(f"it handles more than {MAX_WORK:,} numbers for one trial. Simplify it.")
        return value

    def value(self, node: Node) -> Value:
        if isinstance(node, Number):
            return scalar(node.value)
        if isinstance(node, End):
            return scalar(self.ends[-1])
        if isinstance(node, Chain):
            return self.chain(node)
        if isinstance(node, Call):
            return self.charged(self.index(node) if node.name in self.inputs else self.call(node))
        if isinstance(node, Unary):
            return self.charged(arithmetic.PREFIXES[node.operator](self.value(node.operand)))
        if isinstance(node, Range):
            return self.charged(arithmetic.colon(*map(self.value, (node.start, node.step, node.stop))))
        rows = [arithmetic.joined([self.value(item) for item in row], axis=1) for row in node.rows]
        return self.charged(arithmetic.joined(rows, axis=0))

    def chain(self, node: Chain) -> Value:
        value = self.value(node.first)
        for operator, operand in node.steps:
            if operand is None:
                value = value.T
            elif operator in ("&&", "||"):
                value = _verdict(value, operator)
                if value[0, 0] == (operator == "&&"):
                    value = _verdict(self.value(operand), operator)
            else:
                value = self.charged(arithmetic.OPERATORS[operator](value, self.value(operand)))
        return value

    def index(self, node: Call) -> Value:
        value = self.inputs[node.name]
        subscripts: list[Value | None] = []
        for axis, argument in enumerate(node.arguments):
            if argument == Word(":"):
                subscripts.append(None)
            elif isinstance(argument, Word):
                raise ConditionError(f"'{argument.text[:40]}' is no index of {node.name}. Give a number.")
            else:
                self.ends.append(value.size if len(node.arguments) == 1 else value.shape[min(axis, 1)])
                subscripts.append(self.value(argument))
                self.ends.pop()
        return arithmetic.indexed(node.name, value, subscripts) if subscripts else value

    def call(self, node: Call) -> Value:
        function = FUNCTIONS[node.name]
        values: list[Value] = []
        options = {}
        for argument in node.arguments:
            if not isinstance(argument, Word):
                values.append(self.value(argument))
            elif argument.text in function.options and argument is node.arguments[-1]:
                options["option"] = argument.text
            else:
                known = listed([f"'{option}'" for option in function.options], "or") or "a number"
                raise ConditionError(f"{node.name} does not take '{argument.text[:40]}' there. It may end in {known}.")
        if not function.least <= len(values) <= function.most:
            least = f"{function.least} to " if function.least < function.most else ""
            raise ConditionError(f"{node.name} takes {least}{counted(function.most, 'argument')}, not {len(values)}.")
        return function.run(*values, **options)


def _verdict(value: Value, operator: str) -> Value:
    one_number(value, f"each side of {operator} (or use any or all)")
    return truth(value)
