"""A pulse that is given as arrays, in the units of the controls' bounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.errors import bad_input
from qcde.pulses.control import Control, channel_names
from qcde.signatures import described


def holds_arrays(value: object) -> bool:
    """Whether a value of the document is a pulse itself, as against the name of its file."""
    is_table = isinstance(value, Mapping) and bool(value) and all(isinstance(each, list) for each in value.values())
    return is_table or isinstance(value, list)


def samples_from_arrays(given: Any, controls: Sequence[Control], count: int, key: str) -> Reals:
    """The samples, of shape (channels, count).

    `given` has an array for each control by name, complex for IQ, or a row for each channel, or for a single control
    just its array.
    """
    names = [control.name for control in controls]
    if not isinstance(given, Mapping):
        rows = _numbers(given, key, count)
        shape = (len(channel_names(controls)), count)
        if rows.shape == shape and not rows.imag.any():
            return rows.real.copy()
        if rows.ndim != 1 or len(names) != 1:
            needed = f"an array for each of {names} by name, or real samples of shape {shape}"
            raise bad_input(key, f"needs {needed}, got the shape {rows.shape}.")
        given = {names[0]: rows}
    if set(given) != set(names):
        raise bad_input(key, f"needs an array for each of {names}, got {list(given)}.")
    return np.concatenate([_channels(each, given[each.name], count, f"{key}.{each.name}") for each in controls])


def _channels(control: Control, given: Any, count: int, key: str) -> Reals:
    values = _numbers(given, key, count)
    if values.shape != (count,):
        raise bad_input(key, f"needs {count} samples, got an array of shape {values.shape}.")
    if values.imag.any() and not control.iq:
        raise bad_input(key, "is a real control, got complex samples.")
    return np.array([values.real, values.imag] if control.iq else [values.real])


def _numbers(given: Any, key: str, count: int) -> Complexes:
    try:
        values = np.asarray(given, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise bad_input(key, f"needs {count} numbers, got {described(given)} that gives none.") from None
    if not np.isfinite(values).all():
        raise bad_input(key, f"needs finite samples, got {values[~np.isfinite(values)][0]}.")
    return values
