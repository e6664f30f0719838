"""Arithmetic text to a tree. Nothing here, or later, hands the text to Python."""

from __future__ import annotations

import cmath
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from qcde.errors import InputError, Mistake
from qcde.experiment import limits
from qcde.experiment.phrases import shown

_Kind = Literal["number", "name", "call", "sum", "product", "negative", "inverse", "power"]

_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff\u00ad", "")
    | {"\u00b5": "\u03bc", "\u2126": "\u03a9", "𝜋": "π"}
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_TOKEN = re.compile(
    r"(?P<space>\s+|\#[^\n]*)"
    r"|(?P<number>(?:[0-9]+(?:_[0-9]{3})*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ij](?!\w))?)"
    r"|(?P<name>[^\W\d]\w*|[%°])"
    r"|(?P<symbol>\*\*|[-+*/^(),])"
    r"|(?P<stray>.)",
    re.DOTALL,
)
_STRAY_HINTS = {
    "†": "write dag(A) or adag(s)",
    "⊗": "operators on different subsystems are multiplied with *",
    "@": "operators are multiplied with *",
    "√": "write sqrt(x)",
    "[": "only round brackets group",
    "{": "only round brackets group",
    "|": "write op(s, j, k) for |j⟩⟨k|, and abs(x) for |x|",
    ".": "write functions by their plain names, A.dag() as dag(A), and A + h.c. as plus_hc(A)",
}


@dataclass(frozen=True)
class MistakeInText(Mistake):
    """A mistake some lines below the start of a text that spans several."""

    lines_down: int = 0


@dataclass(frozen=True, eq=False)
class Node:
    """A part of an expression. The operands of a sum are added, or multiplied for a product."""

    kind: _Kind
    source: str
    start: int
    end: int
    operands: tuple[Node, ...] = ()
    name: str = ""
    number: complex = 0.0

    @property
    def text(self) -> str:
        return " ".join(self.source[self.start : self.end].split())

    @cached_property
    def names(self) -> frozenset[str]:
        own = frozenset([self.name] if self.kind == "name" else [])
        return own.union(*(operand.names for operand in self.operands))

    @property
    def terms(self) -> tuple[Node, ...]:
        return self.operands if self.kind == "sum" else (self,)

    def walk(self) -> Iterator[Node]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def factors(self) -> Iterator[Node]:
        """Its factors, through brackets and signs."""
        if self.kind in ("product", "negative"):
            for operand in self.operands:
                yield from operand.factors()
        else:
            yield self

    def has_two_pi(self) -> bool:
        """Whether 2 and pi are both among its factors."""
        factors = list(self.factors())
        return any(each.number == 2 for each in factors) and any(each.name == "pi" for each in factors)

    def error(self, message: str) -> InputError:
        return _error(self.source, self.start, message)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def plain(text: str) -> str:
    """`text` with the signs that are pasted from papers replaced by those of a keyboard."""
    text = text.translate(_PASTED)
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text)
    text = re.sub(r"(?<=[^\W\d])π", " π", text)
    return re.sub(r"π(?=\w)", "π ", text).replace("π", "pi")


def parse(text: str) -> Node:
    """The tree of an expression."""
    limits.check(len(text), limits.EXPRESSION_LENGTH, "the length of the expression")
    return _parse(text, with_units=False)


def parse_with_units(text: str) -> Node:
    """The tree of a quantity, in which a unit multiplies what stands before it."""
    limits.check(len(text), limits.QUANTITY_LENGTH, "the length of the quantity")
    return _parse(text, with_units=True)


@lru_cache(maxsize=256)
def _parse(text: str, with_units: bool) -> Node:
    return _Parser(plain(text), with_units).whole()


def _error(source: str, position: int, message: str) -> InputError:
    return InputError(MistakeInText(message, lines_down=source.count("\n", 0, position)))


def _tokens(source: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(source):
        if match.lastgroup != "space":
            yield _Token(str(match.lastgroup), match[0], match.start(), match.end())
    end = len(source.rstrip())
    yield _Token("end", "", end, end)


class _Parser:
    """Recursive descent, with Python's precedence: powers, signs, products, sums."""

    def __init__(self, source: str, with_units: bool) -> None:
        self.source = source
        self.with_units = with_units
        self.tokens = list(_tokens(source))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    @property
    def last(self) -> _Token:
        return self.tokens[self.position - 1]

    def take(self, *symbols: str) -> bool:
        found = self.next.text in symbols
        self.position += found
        return found

    def node(self, kind: _Kind, start: int, *operands: Node, name: str = "", number: complex = 0.0) -> Node:
        return Node(kind, self.source, start, self.last.end, operands, name, number)

    def whole(self) -> Node:
        tree = self.sum()
        if self.next.kind != "end":
            raise self.unexpected("an operator such as * or +")
        return tree

    def sum(self) -> Node:
        start = self.next.start
        terms = [self.product()]
        while self.take("+", "-"):
            sign = self.last
            term = self.product()
            terms.append(term if sign.text == "+" else self.node("negative", term.start, term))
        return self.node("sum", start, *terms) if len(terms) > 1 else terms[0]

    def product(self) -> Node:
        start = self.next.start
        factors = [self.signed()]
        while self.take("*", "/") or self.multiplies_unwritten():
            sign = self.last
            factor = self.signed()
            factors.append(self.node("inverse", factor.start, factor) if sign.text == "/" else factor)
        return self.node("product", start, *factors) if len(factors) > 1 else factors[0]

    def multiplies_unwritten(self) -> bool:
        """As in `25 MHz`, `2π 25` and `0.1 1/us`, but not in `1 500`, nor in the uncertainty `1.23(4)`."""
        if not self.with_units:
            return False
        if self.next.text == "(":
            return self.last.kind != "number" or self.tokens[self.position + 1].kind == "name"
        if self.next.kind != "number":
            return self.next.kind == "name"
        reciprocal = self.next.text == "1" and self.tokens[self.position + 1].text == "/"
        return self.last.text in ("pi", ")") or (reciprocal and self.tokens[self.position + 2].kind == "name")

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise self.error(f"brackets, signs and powers nest deeper than the limit of {self.depth - 1}")
        start = self.next.start
        if self.take("-"):
            tree = self.node("negative", start, self.signed())
        else:
            tree = self.signed() if self.take("+") else self.power()
        self.depth -= 1
        return tree

    def power(self) -> Node:
        start = self.next.start
        base = self.atom()
        if self.take("**", "^"):
            return self.node("power", start, base, self.signed())
        if base.kind == "number" and self.next.text == "pi" and self.next.start == base.end:
            return self.node("product", start, base, self.power())
        return base

    def atom(self) -> Node:
        token = self.next
        if self.take("("):
            return self.closed(self.sum(), token)
        if token.kind not in ("number", "name"):
            raise self.unexpected("a number, a name or a bracket")
        self.position += 1
        if token.kind == "number":
            return self.node("number", token.start, number=self.number(token.text))
        if not (self.with_units and token.text == "pi") and self.take("("):
            return self.call(token)
        return self.node("name", token.start, name=token.text)

    def call(self, function: _Token) -> Node:
        bracket = self.last
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.closed(arguments[-1], bracket)
        return self.node("call", function.start, *arguments, name=function.text)

    def closed(self, inside: Node, bracket: _Token) -> Node:
        if self.take(")"):
            return inside
        if self.next.kind != "end":
            raise self.unexpected("an operator such as * or +, or a closing bracket")
        opened = shown(self.source[bracket.start :].strip(), 40)
        raise _error(self.source, bracket.start, f"the bracket that opens {opened} is never closed")

    def number(self, text: str) -> complex:
        value = float(text[:-1]) * 1j if text[-1] in "ij" else float(text)
        if not cmath.isfinite(value):
            raise self.error(f"the number {shown(text, 30)} is too large")
        return value

    def unexpected(self, expected: str) -> InputError:
        token = self.next
        before = self.source[max(0, token.start - 30) : token.start].strip()
        place = f"after {shown(before)}" if before else "at the start"
        found = shown(token.text, 30) if token.text else "nothing"
        hint = f"; {_STRAY_HINTS[token.text]}" if token.text in _STRAY_HINTS else ""
        if token.kind == "name" and self.position and self.last.kind == "number":
            hint = "; write * to multiply, and give a quantity with a unit a name in [parameters]"
        if self.with_units:
            return self.error(f'expected a number and its unit, as in "25 MHz", got {found} {place}')
        return self.error(f"expected {expected} {place}, got {found}{hint}")

    def error(self, message: str) -> InputError:
        return _error(self.source, self.next.start, message)
