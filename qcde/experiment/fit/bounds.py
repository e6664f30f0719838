"""Whether the values that a sequence plays lie within their control's bounds."""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.experiment.phrases import with_unit
from qcde.experiment.sections.controls import WrittenControl

_ROUNDING = 1e-6
"""The share of a bound by which a value that was saved with few digits may pass it."""


def first_out_of_bounds(written: WrittenControl, samples: Reals) -> tuple[int, str] | None:
    """The first of `samples`, of shape (the control's channels, count), that breaks a bound, and the message."""
    control = written.control
    unit = written.unit.name
    values = np.hypot(*samples) if control.iq else samples[0]
    slack = _ROUNDING * max(abs(control.low), abs(control.high))
    outside = ~((control.low - slack <= values) & (values <= control.high + slack))
    if not outside.any():
        return None
    index = int(outside.argmax())
    name, side, bound = ("min", "below", control.low) if values[index] < control.low else ("max", "above", control.high)
    found = f"{'the magnitude of ' if control.iq else ''}{control.name} is {with_unit(values[index], unit)}"
    return index, f"{found}, {side} controls.{control.name}.{name} = {with_unit(bound, unit)}; change one of the two"
