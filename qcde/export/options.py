"""What an export needs to know beyond the experiment."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.language.units import conversion
from qcde.experiment.phrases import listed
from qcde.experiment.text import quoted
from qcde.signatures import described

_FLAGS = {"ports": "--port", "carriers": "--carrier"}
_CONSTANTS = ("amplitude", "detuning")
_QUANTITY = re.compile(r"\s*([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?)\s*([^\d\s.,].*?)?\s*")


@dataclass(frozen=True)
class Options:
    """The flags of `qcde export`. `ports` and `carriers` go by the name of a control or of a qubit."""

    ports: Mapping[str, str] = field(default_factory=dict)
    carriers: Mapping[str, str] = field(default_factory=dict)
    gate: str | None = None
    qubits: Sequence[int] | None = None
    flip_q: bool = False
    hold: bool = False
    no_frames: bool = False
    nco: bool = False
    amplitude: str | None = None
    phase: str | None = None
    detuning: str | None = None
    device: str | None = None
    spacing: float | None = None

    def check(self, format: str, used: Collection[str], names: Collection[str]) -> None:
        """Refuse what would be ignored: an option that the format has no use for, or an unknown name."""
        plain = Options()
        given = [f.name for f in fields(self) if getattr(self, f.name) != getattr(plain, f.name)]
        takes = ", ".join(map(_flag, used))
        mistakes = [
            Mistake(f"has no meaning for {format}, which takes {takes}", _flag(name))
            for name in given
            if name not in used
        ]
        mistakes += [
            Mistake(f"needs a control or a qubit, one of {listed(names, 'or', 40)}, got {quoted(name)}", flag)
            for option, flag in _FLAGS.items()
            for name in getattr(self, option)
            if name not in names
        ]
        if mistakes:
            raise InputError(*mistakes)


def options_from_python(given: Mapping[str, Any]) -> Options:
    """The options of `export_pulses`, checked for their names and types. None stands for the default."""
    defaults = vars(Options())
    found = {name: value for name, value in given.items() if value is not None}
    for name, value in found.items():
        if name not in defaults:
            raise bad_input(name, f"is no option of an export; use {', '.join(defaults)}")
        kind, fits = _kind(name, value, defaults[name] is False)
        if not fits:
            raise bad_input(name, f"needs {kind}, got {described(value)}")
        if name == "qubits" or kind == "text":
            found[name] = list(map(int, value)) if name == "qubits" else str(value)
    return Options(**found)


def _kind(name: str, value: Any, is_switch: bool) -> tuple[str, bool]:
    """What an option takes, and whether the value is that."""
    if name == "qubits":
        is_list = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1
        return "a list of whole numbers", is_list and all(isinstance(each, Integral) for each in value)
    if name in _FLAGS:
        texts = (*value, *value.values()) if isinstance(value, Mapping) else [None]
        return "a dict of texts by control or qubit", all(isinstance(each, str) for each in texts)
    if name == "spacing":
        return "a number of micrometres", isinstance(value, Real)
    if is_switch:
        return "True or False", isinstance(value, Integral | np.bool_) and value in (0, 1)
    return "text", isinstance(value, str | os.PathLike) or (name in _CONSTANTS and isinstance(value, Real))


def in_python(text: str) -> str:
    """A message with the arguments of `export_pulses` in place of the command's flags."""
    words = {_flag(name): f"{name}=True" if value is False else name for name, value in vars(Options()).items()}
    words |= {"--format": "format", "--out": "out"}
    return (
        words[text].removesuffix("=True")
        if text in words
        else re.sub(r"--[a-z-]+", lambda m: words.get(m[0], m[0]), text)
    )


def quantity(text: str, unit: str, flag: str) -> float:
    """The value of a flag such as "5.1 GHz", in `unit`."""
    match = _QUANTITY.fullmatch(str(text).replace("−", "-")[:200])
    if match is None or (not match[2] and float(match[1]) != 0):
        raise bad_input(flag, f'needs a frequency with its unit, such as "50 MHz", got {quoted(str(text))}')
    try:
        # Fifteen digits, so that 5.1 GHz does not become 5099999999.999999 Hz.
        return float(f"{float(match[1]) * conversion(match[2] or unit, unit):.15g}")
    except InputError as error:
        raise bad_input(flag, error.mistakes[0].message) from None


def _flag(option: str) -> str:
    return _FLAGS.get(option, "--" + option.replace("_", "-"))
