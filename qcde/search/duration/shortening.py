"""Which durations to try on the way to the shortest, from which pulse, and how hard.

A pulse that reaches the goal is squeezed step by step and refined each time, which is cheap. That follows one
family of solutions to its end. Fresh searches then challenge the end, and a winner is followed in turn.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from qcde.arrays import Reals
from qcde.search.duration.durations import Durations

Effort = Literal["refinement", "glance", "challenge", "ordinary"]

FINEST_STEP = 0.0008
"""With the rounding of durations to five digits, this stays under 0.1%."""

_FIRST_STEP = 0.1
_LATER_STEP = 0.01
_WIDEST_STEP = 0.4
_LEAST_SHARE = 1e-4
"""Of the given duration. A goal that is met even there needs no pulse."""
_UPWARD = (1.1, 1.3, 1.6, 2, 3, 4, 8, 16, 32, 64)
_ALWAYS_UPWARD = 4
_DOWNWARD = (0.03, 0.1, 0.25, 0.5, 0.75)
_SIGNIFICANT = 0.99


@dataclass(frozen=True, eq=False)
class Try:
    duration: float
    effort: Effort
    infidelity: float
    reached: bool
    evaluations: int
    seconds: float
    samples: Reals


Attempt = Callable[[float, Effort, Try | None], Try | None]
"""Searches at a duration, from the pulse of an earlier try or afresh. None if the experiment refuses it."""


def shorten(durations: Durations, attempt: Attempt) -> None:
    best = _first_success(durations, attempt)
    step = _FIRST_STEP
    while best:
        best, bound = _squeeze(best, step, durations, attempt)
        best = _challenge(best, bound, durations, attempt)
        step = _LATER_STEP


def _first_success(durations: Durations, attempt: Attempt) -> Try | None:
    """The given duration gets just the search that `optimize` would run, so the answer is never worse."""
    first = closest = attempt(durations.given, "ordinary", None)
    assert first and closest
    if first.reached:
        return first
    seen = {durations.given}
    improving = True
    for duration in _around(durations):
        is_far = duration > 1.1 * _ALWAYS_UPWARD * durations.given
        if duration in seen or (is_far and not improving):
            continue
        seen.add(duration)
        found = attempt(duration, "glance", closest)
        if found and found.reached:
            return found
        # Far too short a pulse gains little from twice the time, and a hopeless one gains nothing.
        improving = found is not None and found.infidelity < (1 - 1e-6) * closest.infidelity
        if found and found.infidelity < _SIGNIFICANT * closest.infidelity:
            closest = found
    last = None if closest is first else attempt(closest.duration, "ordinary", closest)
    return last if last and last.reached else None


def _around(durations: Durations) -> Iterator[float]:
    """Upward, and then downward, since under decoherence it is the long pulse that fails."""
    yield from filter(None, (durations.longer(durations.given, factor) for factor in _UPWARD))
    yield from filter(None, (durations.shorter(durations.given, share) for share in _DOWNWARD))


def _squeeze(best: Try, step: float, durations: Durations, attempt: Attempt) -> tuple[Try, float | None]:
    """The shortest pulse of a family, and the duration just below it that failed.

    Unlike a bisection this trusts no failure: it comes back to the place with each nearer pulse.
    """
    wins = 0
    failed = None
    while duration := durations.shorter(best.duration, step):
        if duration < _LEAST_SHARE * durations.given:
            break
        found = None if duration == failed else attempt(duration, "refinement", best)
        if found and found.reached:
            best = found
            wins = wins + 1
            failed = None
            step = min(2 * step, _WIDEST_STEP) if wins > 1 else step
        elif step <= FINEST_STEP:
            return best, duration
        else:
            wins = 0
            failed = duration
            step = max(step / 2, FINEST_STEP)
    return best, None


def _challenge(best: Try, bound: float | None, durations: Durations, attempt: Attempt) -> Try | None:
    """A shorter pulse that reaches the goal: at the bound, or in another window of durations below it."""
    if bound is None:
        return None
    below = dict.fromkeys(filter(None, (durations.shorter(best.duration, share) for share in _DOWNWARD)))
    plan: list[tuple[float, Effort, Try | None]] = [(bound, "glance", None)]
    plan += [(duration, "glance", best) for duration in below if duration < bound]
    plan += [(bound, "challenge", None), (bound, "challenge", best)]
    return next((found for each in plan if (found := attempt(*each)) and found.reached), None)
