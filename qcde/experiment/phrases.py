"""Pieces of messages: values, lists of names, suggestions, and numbers with their units."""

from __future__ import annotations

import difflib
import json
from collections.abc import Iterable

from qcde.experiment.text import printable

_FREQUENCY_UNITS = (("THz", 1e12), ("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3))


def shown(value: object, width: int = 80) -> str:
    """A value much as it was typed, cut to fit in a message and harmless in a terminal."""
    text = printable(json.dumps(value, ensure_ascii=False, default=str, separators=(", ", " = ")))
    return text if len(text) <= width else f"{text[: width - 2]}…{text[-1]}"


def listed(names: Iterable[str], last: str = "or", most: int = 20) -> str:
    words = [printable(name) for name in names]
    if len(words) > most:
        return ", ".join(words[:most]) + ", …"
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name of which this one may be a misspelling."""
    written = name[:100].lower()
    by_lower_case = {each.lower(): each for each in known}
    matches = difflib.get_close_matches(written, by_lower_case)
    return next((by_lower_case[each] for each in matches if not _means_another(written, each)), None)


def _means_another(written: str, known: str) -> bool:
    """Whether it negates the known name or has another word in it, as `min_slew` and `max_area` beside `max_slew`."""
    words = written.split("_")
    theirs = known.split("_")
    pairs = zip(words, theirs, strict=True) if len(words) == len(theirs) > 1 else ()
    is_negated = written in (f"un{known}", f"non{known}", f"no_{known}", f"not_{known}")
    return is_negated or any(not difflib.get_close_matches(word, [other]) for word, other in pairs)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    if match := nearest(name, names):
        return f"did you mean {shown(match)}?"
    return f"use {listed(names)}" if names else "there are none"


def with_unit(value: float, unit: str, digits: int = 6) -> str:
    """Never a negative zero, and the unit only if there is one."""
    return f"{value + 0.0:.{digits}g} {unit}".strip()


def in_hertz(hertz: float, digits: int = 6) -> str:
    """Such as "12.5 MHz"."""
    name, size = frequency_unit(abs(hertz))
    return with_unit(hertz / size, name, digits)


def frequency_unit(hertz: float) -> tuple[str, float]:
    """The largest unit of which this is at least one, with its size in Hz."""
    return next((unit for unit in _FREQUENCY_UNITS if hertz >= 0.9999 * unit[1]), ("Hz", 1.0))
