"""What one evaluation and QuTiP's replay will cost, and what makes them slow. It is counted, and never timed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from qcde.evaluation.reference.estimate import replay_cost
from qcde.experiment.experiment import Experiment
from qcde.physics.operators import norm_bound
from qcde.physics.probe import Probe
from qcde.physics.problem import Problem
from qcde.progress import phase
from qcde.scalar import TIME

SLOW_EVALUATION = 1e-3
SLOW_REPLAY = 1.0
"""In seconds. Below both, no cause is worth naming."""
LONGEST_REPLAY = 60.0
"""Counting the fast evaluator's work takes some evaluations. Past this, too long, it is guessed from the replay's."""
FASTER_THAN_QUTIP = 10
LEAST_FACTOR = 3
SPECTRUM_FACTOR = 5
RADIANS_A_STEP = 5
SMALL_SYSTEM = 16
FEW_SAMPLES = 100
"""Up to these, a problem is as cheap as any: causes are ranked by the factor by which they pass them."""


def costs(experiment: Experiment, probe: Probe) -> dict[str, Any]:
    """Seconds on one core, to within a factor of about three, or None where the solver cannot follow H."""
    problem = experiment.problem
    with phase("estimating the cost"):
        replay = replay_cost(problem)
        evaluation = replay.seconds
        steps = None
        if experiment.optimizer.evaluator == "fast":
            evaluation /= FASTER_THAN_QUTIP
            if replay.seconds <= LONGEST_REPLAY:
                evaluation, steps = _fast_evaluation(problem)
    is_slow = evaluation > SLOW_EVALUATION or replay.seconds > SLOW_REPLAY
    causes = sorted(_causes(problem, probe, steps), reverse=True) if is_slow else []
    return {
        "evaluation_seconds": evaluation if math.isfinite(evaluation) else None,
        "replay_seconds": replay.seconds if math.isfinite(replay.seconds) else None,
        "replay": replay.reason,
        "causes": [text for factor, text in causes if factor >= LEAST_FACTOR],
    }


def _fast_evaluation(problem: Problem) -> tuple[float, int | None]:
    """The seconds for one pulse, and the steps into which its time is cut."""
    from qcde.objective.infidelity import Infidelity, infidelity_terms  # imports Numba

    terms = infidelity_terms(problem, "exact")
    steps = terms[0].simulator.steps if isinstance(terms[0], Infidelity) else None
    return float(sum(term.work.value for term in terms)), steps


def _causes(problem: Problem, probe: Probe, steps: int | None) -> Iterator[tuple[float, str]]:
    """Each with about the factor by which it raises the cost."""
    model = probe.member.model
    samples = problem.grid.samples
    states = int(probe.reachable.sum())
    inputs = probe.target.size * len(probe.target.populations)
    yield len(problem.members), f"[robust] has {len(problem.members):,} members, and each is simulated"
    yield samples / FEW_SAMPLES, f"the pulse has {samples:,} samples, and each is a step at least"
    yield (
        states * inputs / SMALL_SYSTEM,
        f"{states:,} states take part, from {inputs:,} initial state{'s' * (inputs > 1)}",
    )
    if model.collapse:
        yield states, f"[noise] needs density matrices, of {states:,} × {states:,} numbers; loss alone would not"
    if count := len(problem.spectra):
        yield SPECTRUM_FACTOR * count, "[[noise.spectra]] needs the whole propagator, at every time"
    sources = [f"controls.{each.name}.filter" for each in problem.controls if each.filter][:1]
    sources += ["t"] if any(TIME in term.coefficient.variables for term in model.hamiltonian) else []
    if sources:
        number = "several" if steps is None else f"{steps / samples:,.0f}"
        text = f"H changes within a sample, through {' and '.join(sources)}, so that each takes {number} steps"
        yield (steps or 10 * samples) / samples, text
    radians = norm_bound(probe.hamiltonian()[probe.reachable][:, probe.reachable]) * probe.span
    text = (
        f"H turns a phase by up to {float(f'{radians:.2g}'):,.0f} radians; a rotating frame or fewer levels lower that"
    )
    yield radians / (steps or samples) / RADIANS_A_STEP, text
