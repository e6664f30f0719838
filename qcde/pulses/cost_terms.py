"""Terms that a user adds to the cost, as functions of the pulse."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from numbers import Real
from typing import Any

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import bad_input
from qcde.pulses.control import Control, by_control

Pulses = dict[str, Array]


@dataclass(frozen=True)
class PulseCost:
    """A term that the search adds to the infidelity. A plain function may stand for one that has only a `value`.

    Parameters
    ----------
    value : callable
        From the pulses, a dict like `Result.pulses`, to a number that is 0 or more. A pulse whose value is nan or
        infinite is never chosen. It must give the same for the same pulse, and may be called from several threads.
    gradient : callable, optional
        From the pulses to a dict of the derivatives by each sample, as ∂/∂I + i·∂/∂Q for an IQ control. A control that
        is left out has none. Without it, the search takes finite differences and relies on evolution across any steps.
    weight : float
        The factor of `value` in the cost.
    name : str, optional
        Its name in the results, by default that of the function.

    Examples
    --------
    Of all the pulses that flip a qubit, the constant one has the least power:

    >>> import qcde
    >>> qubit = qcde.build(
    ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
    ...     optimizer={"goal": 1e-6},
    ... )
    >>> power = qcde.PulseCost(lambda pulses: (pulses["u"] ** 2).mean(), weight=1e-7, name="power")
    >>> result = qcde.optimize(qubit, terms=[power], seed=1)
    >>> abs(result.pulses["u"]).round().tolist(), result.goal_reached
    ([25.0, 25.0, 25.0, 25.0], True)
    """

    value: Callable[[Pulses], float]
    gradient: Callable[[Pulses], Mapping[str, Any]] | None = None
    weight: float = 1.0
    name: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        """For the workers of a cluster. Python's own pickle cannot send a lambda, or a function of a notebook."""
        packer = import_module("cloudpickle") if find_spec("cloudpickle") else pickle
        return _received, (packer.dumps(vars(self)),)


def _received(content: bytes) -> PulseCost:
    return PulseCost(**pickle.loads(content))


Terms = Sequence[PulseCost | Callable[[Pulses], float]]


def checked_terms(given: Iterable[object]) -> tuple[PulseCost, ...]:
    """Each as a `PulseCost` with a name of its own."""
    terms: dict[str, PulseCost] = {}
    for index, each in enumerate(given):
        term: Any = each if isinstance(each, PulseCost) else PulseCost(each)  # type: ignore[arg-type]
        key = f"terms[{index}]"
        if not callable(term.value) or not (term.gradient is None or callable(term.gradient)):
            raise bad_input(key, f"needs a function of the pulses, or a qcde.PulseCost of functions, got {each!r:.80}")
        if not (isinstance(term.weight, Real) and 0 <= float(term.weight) < math.inf):
            raise bad_input(key, f"needs a finite weight of 0 or more, got {term.weight!r:.80}")
        name = str(term.name or getattr(term.value, "__name__", "<"))
        name = key if name.startswith("<") or name in terms else name
        terms[name] = replace(term, name=name, weight=float(term.weight))
    return tuple(terms.values())


def signature(terms: Sequence[PulseCost], controls: Sequence[Control], count: int) -> str:
    """Their names, with their values for a test pulse of `count` samples. A run folder keeps this, and no code."""
    rows = [
        (each.high + each.low) / 2 + (each.high - each.low) / 4 * np.cos(np.arange(count) * (1.0 + at) + 1)
        for at, each in enumerate(control for control in controls for _ in control.channels)
    ]
    for term in terms:
        if term.gradient:
            term_slopes(term, controls, np.array(rows))
    return ", ".join(f"{each.name} = {term_value(each, controls, np.array(rows)):.6g}" for each in terms)


def term_value(term: PulseCost, controls: Sequence[Control], samples: Reals) -> float:
    """With its weight, for one pulse of shape (channels, samples)."""
    try:
        given = term.value(by_control(controls, samples))
    except TypeError as error:
        raise bad_input("terms", f"{term.name} must take a dict of pulses by control, and raised: {error}") from error
    value = np.asarray(given)
    if value.ndim or value.dtype.kind not in "biuf":
        raise bad_input("terms", f"{term.name} must return one real number, got {given!r:.80}")
    if value < 0:
        raise bad_input("terms", f"{term.name} must return 0 or more, got {value:g}; add a constant to it")
    return term.weight * float(value)


def term_slopes(term: PulseCost, controls: Sequence[Control], samples: Reals) -> Reals:
    """The gradient of `term_value`, in the shape of the samples."""
    assert term.gradient is not None
    pulses = by_control(controls, samples)
    slopes = term.gradient(pulses)
    count = samples.shape[1]
    if not isinstance(slopes, Mapping) or any(
        name not in pulses or np.shape(each) not in ((), (count,)) for name, each in slopes.items()
    ):
        wanted = f"a dict with an array of {count} numbers for some of {', '.join(pulses)}"
        raise bad_input("terms", f"the gradient of {term.name} must return {wanted}, got {slopes!r:.80}")
    rows = []
    for control in controls:
        slope = np.broadcast_to(slopes.get(control.name, 0.0), count)
        rows += [slope.real, slope.imag] if control.iq else [slope.real]
    return term.weight * np.array(rows, float)
