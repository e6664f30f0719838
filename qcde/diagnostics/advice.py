"""What most likely holds a search back from its goal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from qcde.arrays import Array, Reals
from qcde.caller import argument
from qcde.diagnostics.warnings import is_out_of_reach
from qcde.evaluation.inspection import evaluator_for
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import listed
from qcde.physics.fidelity import Score
from qcde.physics.problem import Problem
from qcde.pulses.control import Control, by_control
from qcde.pulses.space import PulseSpace
from qcde.runs.assessment import LimitUsage
from qcde.runs.folder import resume_command
from qcde.search.progress import HistoryRow, Progress

MOST_REASONS = 3
DOMINANT_SHARE = 0.5
"""A cause is named if it makes up this much of the infidelity."""
PRESSING_SHARE = 0.25
"""A limit is named if this many of a control's samples lie on it."""
USED_UP = 0.98
"""A limit on the whole pulse is named if this share of it is used."""
ROUNDING_FLOOR = 1e-12
RIGID_SHAPES = ("constant", "gaussian", "drag", "formula")
FAR = 0.1
"""Above this infidelity a pulse is not a flawed gate but another one."""
FEW_GENERATIONS = 3
FEW_EVALUATIONS = 100
"""A search with fewer of either says nothing of the problem."""
MANY_GENERATIONS = 20
"""So many have tried many starts. A pulse of few numbers has few minima, and needs two generations a number."""
LEAST_SUGGESTED_EVALUATIONS = 10_000
NOISE_MARGIN = 3
"""A better pulse can suffer so many times less from the same noise."""


@dataclass(frozen=True)
class Miss:
    """The evidence of a search that ended above its goal."""

    experiment: Experiment
    progress: Progress
    history: Sequence[HistoryRow]
    replay: Score
    warnings: Sequence[str]
    folder: Path | None
    limits: Sequence[LimitUsage] = ()

    @property
    def problem(self) -> Problem:
        return self.experiment.problem

    @property
    def budget_spent(self) -> float | None:
        """The amount of the budget that ended the search, if one did."""
        now = self.progress
        spent = {"max_time": now.seconds, "max_evaluations": now.evaluations, "max_generations": now.generations}
        return spent.get(str(now.stop_reason))

    @property
    def is_young(self) -> bool:
        return self.progress.generations < FEW_GENERATIONS or self.progress.evaluations < FEW_EVALUATIONS

    @cached_property
    def free_numbers(self) -> int:
        return PulseSpace(self.problem.controls, self.problem.grid).size

    def gained_since(self, share: float) -> bool:
        """Whether the infidelity has fallen by a tenth since that share of the evaluations."""
        earlier = [row.infidelity for row in self.history if row.evaluations <= share * self.progress.evaluations]
        return not earlier or self.progress.infidelity < 0.9 * earlier[-1]

    @property
    def pulses(self) -> Iterator[tuple[Control, Array]]:
        values = by_control(self.problem.controls, self.progress.samples)
        return ((control, values[control.name]) for control in self.problem.controls)


def advise(miss: Miss) -> list[str]:
    """The likeliest reason first. The limits of the pulse are blamed only once the search has come to rest."""
    if broken := [each["key"] for each in miss.limits if not each["kept"]]:
        return [*miss.warnings, *_broken_limits(miss, broken)][:MOST_REASONS]
    if miss.replay.infidelity < ROUNDING_FLOOR:
        return ["What is left is the rounding error of double precision. Set a goal of 1e-12 or more."]
    if miss.warnings and is_out_of_reach(miss.problem):  # neither a budget nor a seed can help
        return [*miss.warnings, *_bounds(miss)][:MOST_REASONS]
    floors = [*_decoherence(miss), *_user_terms(miss)]
    if not _has_come_to_rest(miss):
        tests = [_budget, _no_polish]
    else:
        floors += _shared_corrections(miss)
        # The ensemble's remedy, a longer pulse, would raise those floors.
        limits = [
            _too_few_numbers,
            _used_up_limits,
            _bounds,
            _slew,
            _leakage,
            _form,
            *([] if floors else [_ensemble]),
            _no_polish,
        ]
        rest = [*limits, _local_minimum] if _is_thorough(miss) else [_local_minimum, *limits]
        tests = [_bits, *rest]
    return [*miss.warnings, *floors, *(reason for test in tests for reason in test(miss))][:MOST_REASONS]


def _has_come_to_rest(miss: Miss) -> bool:
    if miss.budget_spent is None:
        return True
    return not miss.is_young and not miss.gained_since(1 / 2)


def _is_thorough(miss: Miss) -> bool:
    if miss.budget_spent is None:
        return True
    enough = min(MANY_GENERATIONS, 2 * miss.free_numbers)
    return not miss.is_young and miss.progress.generations >= enough and not miss.gained_since(1 / 4)


def _budget(miss: Miss) -> Iterator[str]:
    state = "before the search had got far" if miss.is_young else "while the search was still improving"
    yield f"The budget ended after {miss.progress.evaluations:,} evaluations, {state}. {_larger_budget(miss)}"


def _larger_budget(miss: Miss) -> str:
    key = f"optimizer.{miss.progress.stop_reason}"
    value = 4 * max(math.ceil(miss.budget_spent or 0), 1)
    if miss.progress.stop_reason == "max_evaluations":
        value = max(value, LEAST_SUGGESTED_EVALUATIONS)
    return f"Set {key} = {value}." if miss.folder is None else f"To go on: {resume_command(miss.folder, {key: value})}"


def _local_minimum(miss: Miss) -> Iterator[str]:
    if not _is_thorough(miss):
        yield (
            "The search may be held in a local minimum, so the goal can be within reach as written. "
            f"Try another {argument('seed')}, or a larger budget. {_larger_budget(miss)}"
        )
    elif miss.replay.infidelity > FAR and miss.problem.members[0].target.mapped(miss.problem):
        yield (
            f"The pulse is far from the target. The search may have missed it, and another {argument('seed')} will "
            "tell. Or the terms that the controls cannot strengthen, such as a fixed coupling, need a longer "
            "pulse.duration."
        )
    else:
        yield f"The search may be held in a local minimum. Try another {argument('seed')}."


def _decoherence(miss: Miss) -> Iterator[str]:
    if not (miss.problem.has_decay or miss.problem.spectra):
        return
    coherent = max(QutipEvaluator(miss.problem.without_noise()).score(miss.progress.samples).infidelity, 0.0)
    cost = miss.replay.infidelity - coherent
    spectral = sum(miss.replay.spectra)
    is_thorough = _is_thorough(miss)
    goal = miss.experiment.optimizer.goal or 0
    if cost <= goal * (1 if is_thorough else NOISE_MARGIN) or cost < DOMINANT_SHARE * miss.replay.infidelity:
        return
    if spectral > cost / 2:
        if is_thorough:  # a better pulse can cancel slow noise by orders of magnitude
            worst = miss.problem.spectra[int(np.argmax(miss.replay.spectra))]
            yield (
                f"The noise spectra set the floor, {worst.label} most of all: without [noise] this pulse scores "
                f"{coherent:.1e}. A longer pulse.duration gives room to cancel slow noise, and a shorter one "
                "suffers less from fast noise."
            )
    else:
        yield (
            f"Decoherence sets the floor: without [noise] this pulse scores {coherent:.1e}. "
            "A shorter pulse.duration leaves it less time to act."
        )


def _bits(miss: Miss) -> Iterator[str]:
    rounded = [control for control in miss.problem.controls if control.bits]
    if not rounded:
        return
    cost = _cost_of_rounding(miss)
    if cost >= DOMINANT_SHARE * miss.replay.infidelity:
        keys = ", ".join(f"controls.{control.name}.bits = {control.bits}" for control in rounded)
        yield (
            f"The generator's steps are too coarse: with {keys}, errors of half a step cost {cost:.1e}. "
            "Use more bits, a smaller full_scale or more samples."
        )


def _cost_of_rounding(miss: Miss) -> float:
    """The mean rise under random errors of half a step. Opposite pairs cancel the first order."""
    steps = [
        control.scale / (2 ** (control.bits - 1) - 1) if control.bits else 0.0
        for control in miss.problem.controls
        for _ in control.channels
    ]
    samples = miss.progress.samples
    errors = np.random.default_rng(0).uniform(-0.5, 0.5, (8, *samples.shape)) * np.array(steps)[:, None]
    evaluator = evaluator_for(miss.problem, miss.experiment.optimizer)
    costs = evaluator.infidelities(np.concatenate([samples + errors, samples - errors]))
    return float(np.mean(costs)) - miss.replay.infidelity


def _shared_corrections(miss: Miss) -> Iterator[str]:
    problem = miss.problem
    scores = miss.replay.members
    if len(scores) < 2 or problem.up_to == "global_phase":
        return
    worst = replace(problem.members[int(np.argmax(scores))], weight=1.0)
    alone = max(QutipEvaluator(replace(problem, members=(worst,))).score(miss.progress.samples).infidelity, 0)
    if alone <= (1 - DOMINANT_SHARE) * miss.replay.infidelity:
        yield (
            f"The members need different corrections, and share one set: the worst scores {max(scores):.1e}, "
            f"and {alone:.1e} with its own. Phases that drift apart grow with time, so add a control that "
            "can echo them, shorten pulse.duration, or leave out of [robust] what you calibrate anyway."
        )


def _too_few_numbers(miss: Miss) -> Iterator[str]:
    problem = miss.problem
    free = miss.free_numbers
    needed = problem.members[0].target.conditions(problem)
    if free < needed:
        yield (
            f"The pulse may have too few free numbers: {free}, where a target of this size sets about {needed} "
            "conditions, or fewer if H has a symmetry. Use more samples, segments, knots or terms, or a freer shape."
        )


def _broken_limits(miss: Miss, keys: list[str]) -> Iterator[str]:
    if miss.budget_spent is not None:
        yield f"The budget ended before any pulse kept {listed(keys, 'and')}. {_larger_budget(miss)}"
    yield (
        f"A pulse is judged by {listed(keys, 'and')} before its infidelity, and this one came nearest. The limit is "
        "for all the target's initial states, which may start out above the limit. Raise it."
    )


def _user_terms(miss: Miss) -> Iterator[str]:
    if names := [each.name for each in miss.problem.cost_terms]:
        yield f"The search gives up infidelity for what it gains in {listed(names, 'and')}. Try a lower weight."


def _used_up_limits(miss: Miss) -> Iterator[str]:
    least = [0.0] * (len(miss.limits) - len(miss.problem.avoid)) + [each.least for each in miss.problem.avoid]
    pairs = zip(miss.limits, least, strict=False)
    if keys := [each["key"] for each, own in pairs if each["value"] - own >= USED_UP * (each["limit"] - own)]:
        loosen = "them" if len(keys) > 1 else "it"
        yield f"The pulse uses all of {listed(keys, 'and', most=4)}. Loosen {loosen}, or lengthen pulse.duration."


def _bounds(miss: Miss) -> Iterator[str]:
    shares = {control.name: _share_on_bound(control, values) for control, values in miss.pulses}
    pressing = [
        f"{shares[control.name]:.0%} of the samples of {control.name}"
        for control in miss.problem.controls
        # A smooth shape is stopped as soon as its peak touches.
        if shares[control.name] > (PRESSING_SHARE if control.shape.name == "piecewise" else 0)
    ]
    if pressing:
        yield (
            f"The pulse presses on its bounds: {' and '.join(pressing[:3])} lie on one. "
            "Widen max or min, or lengthen pulse.duration."
        )


def _share_on_bound(control: Control, values: Array) -> float:
    """A bound at `idle` does not count: a drive that is switched off is not short of power."""
    margin = 0.005 * (control.high - control.low)
    levels = np.abs(values) if control.iq else values
    bounds = [bound for bound in (control.low, control.high) if bound != control.idle]
    return sum(_share_near(levels, bound, margin) for bound in bounds)


def _share_near(values: Reals, limit: float, margin: float) -> float:
    return float(np.mean(np.abs(values - limit) <= margin))


def _slew(miss: Miss) -> Iterator[str]:
    for control, values in miss.pulses:
        if control.max_slew is not None and len(values) > 1:
            slews = np.abs(np.diff(values)) / miss.problem.grid.dt
            share = _share_near(slews, control.max_slew, 0.02 * control.max_slew)
            if share > PRESSING_SHARE:
                yield (
                    f"The pulse presses on controls.{control.name}.max_slew in {share:.0%} of its steps. "
                    "Raise that, or lengthen pulse.duration."
                )


def _leakage(miss: Miss) -> Iterator[str]:
    leakage = miss.replay.leakage
    lossy = any(member.model.loss for member in miss.problem.members)
    if leakage is not None and not lossy and leakage >= DOMINANT_SHARE * miss.replay.infidelity:
        yield (
            f"Leakage out of the target's states is {min(leakage / miss.replay.infidelity, 1):.0%} of the "
            "infidelity. A longer pulse.duration narrows the spectrum, and a freer shape can cancel it."
        )


def _form(miss: Miss) -> Iterator[str]:
    """Keys that take whole families of pulses out of the search, and leave no trace on the samples."""
    keys = [
        f"controls.{control.name}.{key}"
        for control in miss.problem.controls
        for key, is_set in (
            ("symmetry", control.symmetry),
            ("zero_area", control.zero_area),
            ("shape", control.shape.name in RIGID_SHAPES and control.shape.segments is None),
        )
        if is_set
    ]
    if keys:
        yield (
            f"The form of the pulse may rule the target out, which more time need not mend: see "
            f"{listed(keys, 'and', most=4)}. A run with a freer pulse will tell."
        )


def _ensemble(miss: Miss) -> Iterator[str]:
    scores = miss.replay.members
    if len(scores) > 1:
        yield (
            f"One pulse has to serve {len(scores)} members, which score from {max(min(scores), 0):.1e} to "
            f"{max(scores):.1e}. Robustness takes time: lengthen pulse.duration, or narrow [robust]."
        )


def _no_polish(miss: Miss) -> Iterator[str]:
    if not miss.experiment.optimizer.polish:
        yield "Evolution alone is slow to gain the last digits. Set optimizer.polish = true."
