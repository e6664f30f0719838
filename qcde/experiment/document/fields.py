"""Reading the values of a table, and gathering every mistake on the way.

An `InputError` that holds no mistake means that a value depends on one that was already reported.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment import limits
from qcde.experiment.document import forms
from qcde.experiment.language.quantities import real_in
from qcde.experiment.language.syntax import parse, plain
from qcde.experiment.language.units import NO_UNIT
from qcde.experiment.phrases import listed, nearest, shown, suggestion
from qcde.experiment.text import printable

T = TypeVar("T")
Default = TypeVar("Default")
Word = TypeVar("Word", bound=str)


class Findings:
    """The mistakes and the warnings of one experiment."""

    def __init__(self) -> None:
        self.mistakes: list[Mistake] = []
        self.warnings: list[Mistake] = []
        self.failures = 0

    @contextmanager
    def gathering(self, key: str | None = None) -> Iterator[None]:
        """Note the mistakes that end the block, under `key` where they name none, and carry on."""
        try:
            yield
        except InputError as error:
            self.failures += 1
            self.mistakes += [replace(each, key=each.key or key) for each in error.mistakes]

    def attempt(self, work: Callable[[], T]) -> T | None:
        """What `work` gives, or None once its mistakes are noted."""
        with self.gathering():
            return work()
        return None

    def warn(self, key: str, message: str) -> None:
        self.warnings.append(Mistake(message, key))

    def settle(self) -> None:
        if self.failures:
            raise InputError(*dict.fromkeys(self.mistakes))


@contextmanager
def under(key: str) -> Iterator[None]:
    """Give `key` to the mistakes of the block that name none."""
    try:
        yield
    except InputError as error:
        raise InputError(*(replace(each, key=each.key or key) for each in error.mistakes)) from None


class Table:
    """A table of the document, under its dotted key."""

    def __init__(
        self,
        entries: object,
        key: str,
        findings: Findings,
        known: Collection[str] | None,
        layout: forms.Keys | None = None,
    ) -> None:
        """`known` are its keys, or None if it may have any. `layout` are those of the document that it is in."""
        self._layout = layout or (known if isinstance(known, Mapping) and not key else {})
        self.key = key
        self.findings = findings
        self.entries: Mapping[str, Any] = entries if isinstance(entries, Mapping) else {}
        self._failures_before = findings.failures
        self._is_table = isinstance(entries, Mapping)
        self._misspelled: set[str | None] = set()
        if not self._is_table:
            self.refuse(None, f"needs a table, got {shown(entries)}")
        for name in self.entries if known is not None else ():
            if known is not None and name not in known:
                self._misspelled.add(nearest(name, known))
                self.refuse(name, f"unknown key; {self._advice(name, known)}")

    def __contains__(self, name: str) -> bool:
        return name in self.entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    @property
    def is_sound(self) -> bool:
        """Whether there has been no mistake since this table was opened."""
        return self.findings.failures == self._failures_before

    def key_of(self, name: str | None) -> str:
        return ".".join(part for part in (self.key, printable((name or "")[:100])) if part)

    def table(self, name: str, known: Collection[str] | None = None) -> Table:
        return Table(self.entries.get(name, {}), self.key_of(name), self.findings, known, self._layout)

    def section(self, name: str, known: Collection[str] | None) -> Table:
        """A table that must be there. If it is not, nothing is said of the keys that it lacks."""
        table = self.table(name, known)
        if name not in self:
            self.lacks(name, f"add a [{name}] table")
            table._is_table = False
        return table

    def tables(self, name: str, known: Collection[str] | None) -> list[Table]:
        items = self.get(name, as_list, [])
        key = self.key_of(name)
        return [Table(item, f"{key}[{index}]", self.findings, known, self._layout) for index, item in enumerate(items)]

    def read_tables(self, name: str, known: Collection[str], most: int, read: Callable[[Table], T]) -> list[T]:
        """The entries of a list of tables that have no mistake. The list may be absent or empty."""
        if isinstance(written := self.entries.get(name, []), dict):
            is_inline = self.key.startswith("controls.")
            form = (
                f"{name} = [{shown(written)}]"
                if is_inline
                else f"[[{self.key_of(name)}]], with two brackets on each side"
            )
            self.refuse(name, f"needs a list of tables; write {form}")
        tables = [] if isinstance(written, dict) or written == [] else self.tables(name, known)
        with self.findings.gathering():
            limits.check(len(tables), most, "the number of entries", self.key_of(name))
        found = (self.findings.attempt(partial(read, each)) for each in tables[:most])
        return [each for each in found if each is not None]

    def get(self, name: str, read: Callable[[Any], T], default: Default) -> T | Default:
        """The value as `read` understands it, or `default` where it is absent or has a mistake."""
        if name in self.entries:
            with self.findings.gathering(self.key_of(name)):
                return read(self.entries[name])
        return default

    def require(self, name: str, read: Callable[[Any], T], example: str) -> T | None:
        if name not in self.entries:
            self.lacks(name, f"add it, as in {name} = {example}")
        return self.get(name, read, None)

    def lacks(self, name: str, fix: str) -> None:
        """Report a missing key, unless it is only misspelled."""
        if self._is_table and name not in self._misspelled:
            self.refuse(name, f"is missing; {fix}")
        else:
            self.findings.failures += 1

    def each(self, read: Callable[[Any], T]) -> dict[str, T]:
        """The values that have no mistake, by name."""
        values = {name: self.get(name, read, None) for name in self}
        return {name: value for name, value in values.items() if value is not None}

    def refuse(self, name: str | None, message: str) -> None:
        with self.findings.gathering():
            raise bad_input(self.key_of(name) or None, message)

    def forbid(self, names: Collection[str], reason: str) -> None:
        for name in names:
            if name in self:
                self.refuse(name, reason)

    def settle(self) -> None:
        if not self.is_sound:
            raise InputError()

    def _advice(self, name: str, known: Collection[str]) -> str:
        if name == "description":
            return "it belongs at the top of the file, before the first table"
        homes = forms.homes(self._layout, name)
        if not homes:
            return suggestion(name, known)
        return f"it belongs in {listed(homes)}" + (
            f", or else {suggestion(name, known)}" if nearest(name, known) else ""
        )


def as_flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise bad_input(None, f"needs true or false, with no quotes, got {shown(value)}")
    return value


def as_text(value: object) -> str:
    if not isinstance(value, str):
        raise bad_input(None, f"needs text in quotes, got {shown(value)}")
    return value


def as_list(value: object) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise bad_input(None, f"needs a list of one or more entries, in square brackets, got {shown(value)}")
    return value


def as_number(value: object) -> float:
    return real_in(NO_UNIT, value)


def as_non_negative(value: object) -> float:
    if (number := as_number(value)) < 0:
        raise bad_input(None, f"must not be negative, got {shown(value)}")
    return number


def whole(low: int, high: int = 2**63 - 1) -> Callable[[object], int]:
    """A reader of whole numbers in a range, which takes 1e6 for one."""

    def read(value: object) -> int:
        number = int(value) if isinstance(value, float) and value.is_integer() else value
        if isinstance(number, bool) or not isinstance(number, int):
            raise bad_input(None, f"needs a whole number, with no quotes, got {shown(value)}")
        if number < low:
            raise bad_input(None, f"must be at least {low}, got {shown(value)}")
        if number > high:
            raise bad_input(None, f"is past the limit of {high:,}, got {shown(value)}")
        return number

    return read


def one_of(*words: Word) -> Callable[[object], Word]:
    """A reader of one of some words, in any letter case."""

    def read(value: object) -> Word:
        written = value.strip().lower().replace("-", "_").replace(" ", "_") if isinstance(value, str) else ""
        for word in words:
            if word == written:
                return word
        hint = f"; did you mean {shown(match)}?" if (match := nearest(written, words)) else ""
        raise bad_input(None, f"needs {listed(words)}, got {shown(value)}{hint}")

    return read


def check_name(name: str) -> None:
    """Refuse a name that could not stand in an expression."""
    limits.check(len(name), limits.NAME_LENGTH, "the length of the name")
    if not name.isidentifier() or "π" in name or not _is_one_name(name):
        raise bad_input(None, f"a name is a letter and then letters, digits or _, got {shown(name)}")
    if plain(name) != name:
        raise bad_input(None, f"has a sign that looks like a Greek letter; write {shown(plain(name))}")


def _is_one_name(name: str) -> bool:
    try:
        return parse(name).kind == "name"
    except InputError:
        return False
