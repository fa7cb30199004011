"""The text of a MATLAB lambda as a tree. Nothing here runs it."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from spikeio.errors import SpikeioError
from spikeio.wording import printable, suggestion

MAX_LENGTH = 20_000
MAX_NESTING = 24


class ConditionError(SpikeioError):
    """A condition cannot be read, or gives no number for a trial."""


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Word:
    """Quoted text such as 'last', or a lone colon. Only an argument can be one."""

    text: str


@dataclass(frozen=True)
class End:
    pass


@dataclass(frozen=True)
class Call:
    """A function call or an indexed input: MATLAB writes both alike."""

    name: str
    arguments: tuple[Node | Word, ...]


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: Node


@dataclass(frozen=True)
class Chain:
    """Operators of one rank, applied from the left. Flat, so that a long sum does not nest. `'` has no operand."""

    first: Node
    steps: tuple[tuple[str, Node | None], ...]


@dataclass(frozen=True)
class Range:
    start: Node
    step: Node
    stop: Node


@dataclass(frozen=True)
class Matrix:
    rows: tuple[tuple[Node, ...], ...]


Node: TypeAlias = Number | End | Call | Unary | Chain | Range | Matrix


class Lambda(NamedTuple):
    inputs: tuple[str, ...]
    body: Node
    used: frozenset[str]


class _Token(NamedTuple):
    kind: str
    text: str
    position: int
    spaced: bool


_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:\.(?![*/\\^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*)
      | (?P<word>(?<![\w)\]'.])'[A-Za-z]*'|"[A-Za-z]*")
      | (?P<operator>&&|\|\||[=~!<>]=|\.[*/\\^']|[-+*/\\^'<>&|~!:,;()\[\]@])""",
    re.VERBOSE,
)
_SPACE = re.compile(r"\s*")
_SPELLINGS = {"!": "~", "!=": "~=", ".'": "'"}
_PREFIXES = ("-", "+", "~")
# Loosest first. The colon is apart because it takes two or three operands.
_RANKS = (
    ("||",), ("&&",), ("|",), ("&",), ("==", "~=", "<", "<=", ">", ">="), (":",), ("+", "-"),
    ("*", "/", "\\", ".*", "./", ".\\"),
)  # fmt: skip


def parse(text: str, functions: Collection[str]) -> Lambda:
    if len(text) > MAX_LENGTH:
        raise ConditionError(f"it is longer than {MAX_LENGTH:,} characters. Shorten it.")
    if text.lstrip().startswith("lambda"):
        raise ConditionError("'lambda' is Python. Write it in MATLAB, counting from 1: (codes, idx) codes(2).")
    return _Parser(text.rstrip().removesuffix(";"), functions).whole()


def _tokens(text: str) -> Iterator[_Token]:
    position = 0
    while True:
        space = _SPACE.match(text, position)
        assert space
        start = space.end()
        if start == len(text):
            yield _Token("stop", "", start, False)
            return
        found = _TOKEN.match(text, start)
        if not found:
            hint = "To compare, write ==." if text[start] == "=" else "Use numbers, operators, indexing and functions."
            raise ConditionError(f"'{printable(text[start])}' at character {start + 1} is not allowed. {hint}")
        yield _Token(str(found.lastgroup), _SPELLINGS.get(found[0], found[0]), start, start > position)
        position = found.end()


class _Parser:
    def __init__(self, text: str, functions: Collection[str]) -> None:
        self.functions = functions
        self.source = _tokens(text)  # read on demand, so that the first fault in the text is the one named
        self.ahead: list[_Token] = []
        self.inputs: list[str] = []
        self.used: set[str] = set()
        self.depth = 0
        self.in_brackets = False
        self.in_index = False

    def peek(self, skip: int = 0) -> _Token:
        while len(self.ahead) <= skip:
            self.ahead.append(next(self.source, None) or self.ahead[-1])
        return self.ahead[skip]

    def take(self) -> _Token:
        if self.peek().kind == "stop":
            raise self.unexpected("more")
        return self.ahead.pop(0)

    def accept(self, text: str) -> bool:
        return self.peek().text == text and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"'{text}'")

    def unexpected(self, wanted: str) -> ConditionError:
        token = self.peek()
        if token.kind == "stop":
            return ConditionError(f"it stops where {wanted} should follow. Complete it.")
        return ConditionError(f"'{token.text[:40]}' at character {token.position + 1} stands where {wanted} should.")

    @contextmanager
    def nested(self, *, brackets: bool, index: bool = False) -> Iterator[None]:
        if self.depth >= MAX_NESTING:
            place = self.peek().position + 1
            raise ConditionError(f"it nests more than {MAX_NESTING} levels deep at character {place}. Simplify it.")
        outer = self.depth, self.in_brackets, self.in_index
        self.depth, self.in_brackets, self.in_index = self.depth + 1, brackets, self.in_index or index
        yield
        self.depth, self.in_brackets, self.in_index = outer

    def whole(self) -> Lambda:
        self.accept("@")
        if not self.accept("("):
            raise ConditionError(
                f"it must begin with the inputs, not '{self.peek().text[:40]}'. Write it as in (codes, idx) codes(2)."
            )
        while not self.accept(")"):
            if self.inputs:
                self.expect(",")
            token = self.peek()
            if len(self.inputs) == 2:
                raise self.unexpected("')', after the two inputs (the codes and the trial number),")
            if token.text != "~" and (token.kind != "name" or token.text in ("end", *self.inputs)):
                raise self.unexpected("a new name for an input")
            self.inputs.append(self.take().text)
        body = self.expression()
        if self.peek().kind != "stop":
            raise self.unexpected("an operator")
        return Lambda(tuple(self.inputs), body, frozenset(self.used))

    def at_operator(self, operators: Collection[str]) -> bool:
        token = self.peek()
        if token.text not in operators:
            return False
        # [a -b] has two elements; [a - b] and [a-b] have one.
        return not (self.in_brackets and token.spaced and token.text in ("+", "-") and not self.peek(1).spaced)

    def expression(self, rank: int = 0) -> Node:
        if rank == len(_RANKS):
            return self.signed(self.power)
        first = self.expression(rank + 1)
        steps: list[tuple[str, Node]] = []
        while self.at_operator(_RANKS[rank]):
            if _RANKS[rank] == (":",) and len(steps) == 2:
                raise self.unexpected("the end of the range")
            steps.append((self.take().text, self.expression(rank + 1)))
        if steps and _RANKS[rank] == (":",):
            return Range(first, steps[0][1] if len(steps) == 2 else Number(1.0), steps[-1][1])
        return Chain(first, tuple(steps)) if steps else first

    def signed(self, operand: Callable[[], Node]) -> Node:
        if self.peek().text not in _PREFIXES:
            return operand()
        with self.nested(brackets=self.in_brackets):
            return Unary(self.take().text, self.signed(operand))

    def power(self) -> Node:
        first = self.primary()
        steps: list[tuple[str, Node | None]] = []
        after_signed_exponent = False
        while self.peek().text in ("^", ".^", "'"):
            if after_signed_exponent:  # MATLAB and Octave group a^-b^c differently
                raise self.unexpected("a parenthesis around the power before it")
            operator = self.take().text
            after_signed_exponent = operator != "'" and self.peek().text in _PREFIXES
            steps.append((operator, None if operator == "'" else self.signed(self.primary)))
        return Chain(first, tuple(steps)) if steps else first

    def primary(self) -> Node:
        token = self.peek()
        if token.kind == "number":
            self.take()
            if self.peek().kind in ("name", "number") and not self.peek().spaced:
                raise self.unexpected("an operator")
            return Number(float(token.text.lower().replace("d", "e")))
        if token.kind == "name":
            return self.named()
        if self.accept("("):
            with self.nested(brackets=False):
                inner = self.expression()
                self.expect(")")
            return inner
        if self.accept("["):
            with self.nested(brackets=True):
                return self.matrix()
        raise self.unexpected("a number, a name or '('")

    def named(self) -> Node:
        token = self.take()
        name, place = token.text, f"at character {token.position + 1}"
        if name == "end":
            if not self.in_index:
                raise ConditionError(f"'end' {place} is outside an index. Use it as in codes(end).")
            return End()
        if name not in self.inputs and name not in self.functions:
            close = suggestion(name[:60], [*self.inputs, *self.functions])
            remedy = close or f" The functions are {', '.join(sorted(self.functions, key=str.lower))}."
            raise ConditionError(f"'{name[:60]}' {place} is neither an input nor a known function.{remedy}")
        self.used.add(name)
        arguments: list[Node | Word] = []
        if not (self.in_brackets and self.peek().spaced) and self.accept("("):
            with self.nested(brackets=False, index=name in self.inputs):
                while not self.accept(")"):
                    if arguments:
                        self.expect(",")
                    is_word = self.peek().kind == "word" or self.peek().text == ":"
                    arguments.append(Word(self.take().text.strip("'\"")) if is_word else self.expression())
        return Call(name, tuple(arguments))

    def matrix(self) -> Matrix:
        rows: list[list[Node]] = [[]]
        while not self.accept("]"):
            if self.peek().kind == "stop":
                raise self.unexpected("']'")
            if self.accept(";"):
                rows.append([])
                continue
            rows[-1].append(self.expression())
            if not self.accept(",") and self.peek().text not in (";", "]") and not self.peek().spaced:
                raise self.unexpected("',' or ']'")
        return Matrix(tuple(tuple(row) for row in rows if row))
