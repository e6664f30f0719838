"""What a user should know of noise spectra: the dephasing that each implies, and whether its leading order holds.

Two levels whose splitting moves by D·β keep the coherence exp(−χ) after a time T of free evolution, with

    χ = D²·T²/2 · ∫₀^∞ S(f)·sinc²(πfT) df.

The dephasing time T2* is the first T at which χ = 1.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Reals
from qcde.evaluation.inspection import central_member
from qcde.experiment.experiment import Experiment
from qcde.physics.fidelity import Score
from qcde.physics.operators import Operator, idle_point, matrix_at
from qcde.physics.problem import Member, Problem
from qcde.physics.spectra import Fluctuation, Spectrum
from qcde.runs.assessment import SampledNoise

_STANDARD_ERRORS = 3
_SHARE = 0.05
"""The two estimates disagree if they differ by so many standard errors, and by this share of the infidelity."""
_ROUNDING = 1e-10
_CYCLES = 64
_OCTAVES = 60
_FAR_OFF = 0.05
"""An infidelity without the spectra that can by itself explain a disagreement."""
_MISSED = "the leading order holds for a pulse that is nearly right without this noise, and this pulse is not."
_TOO_STRONG = (
    "the noise is too strong for its leading order, or that order cancels, as at a sweet spot. To search against "
    "slow noise at every order, give its rms as a sigma in robust.vary."
)


class TraceCheck(NamedTuple):
    sampled: SampledNoise | None
    warnings: list[str]


def check_traces(problem: Problem, samples: Reals, replay: Score, traces: int | None = None) -> TraceCheck:
    """Sample the noise of the spectra, if there are any, and compare with the leading order in `replay`."""
    if not problem.spectra:
        return TraceCheck(None, [])
    from qcde.evaluation.reference.traces import sampled_infidelity

    infidelity, error, count = sampled_infidelity(problem, samples, replay, traces)
    sampled = SampledNoise(infidelity=infidelity, standard_error=error, traces=count)
    gap = abs(infidelity - replay.infidelity)
    # Where higher orders prevail a few traces make the mean, and the scatter is wide though the gap is plain.
    is_certain = gap > _STANDARD_ERRORS * error or (gap > replay.infidelity and gap > 1.5 * error)
    if not (is_certain and gap > _SHARE * replay.infidelity + _ROUNDING):
        return TraceCheck(sampled, [])
    cause = _MISSED if replay.infidelity - sum(replay.spectra) > _FAR_OFF else _TOO_STRONG
    warning = (
        f"noise.spectra: the leading order in the noise gives an infidelity of {replay.infidelity:.3g}, but {count:,} "
        f"sampled traces give {infidelity:.3g} ± {error:.1g}. Trust the traces: {cause}"
    )
    return TraceCheck(sampled, [warning])


def spectrum_facts(experiment: Experiment) -> list[dict[str, Any]]:
    """For `qcde check`: each spectrum's rms, and the dephasing time with the controls idle and at their bounds."""
    problem = experiment.problem
    member = central_member(experiment)
    strongest = {
        channel: max(control.low, control.high, key=lambda bound: abs(bound - control.idle))
        / len(control.channels) ** 0.5
        for control in problem.controls
        for channel in control.channels
    }
    facts = []
    for noise in problem.spectra:
        operator = problem.noise_operator(noise, member)
        idle = idle_point(problem.controls)
        times = [_time(problem, member, noise, operator, point) for point in (idle, idle | strongest)]
        variance = noise.spectrum.variance
        facts.append(
            {
                "of": noise.of,
                "relative": noise.relative,
                "kind": noise.spectrum.kind,
                "rms": math.sqrt(variance) if math.isfinite(variance) else None,
                "unit": noise_unit(experiment, noise),
                "dephasing_time": times[0],
                "driven_dephasing_time": times[1],
            }
        )
    return facts


def noise_unit(experiment: Experiment, noise: Fluctuation) -> str:
    if noise.relative:
        return ""
    owners = (control.name for control in experiment.problem.controls if noise.of in control.channels)
    return {**experiment.units.parameters, **experiment.units.controls}[next(owners, noise.of)]


def _time(
    problem: Problem, member: Member, noise: Fluctuation, operator: Operator, point: dict[str, Any]
) -> float | None:
    """For the two of the target's states that the noise moves furthest apart, or failing those any two states."""
    matrix = matrix_at(operator, point, problem.dimension).toarray()
    if not np.isfinite(matrix).all():
        return None
    basis = np.linalg.qr(member.target.inputs[:, 0]).Q
    inside, anywhere = (np.ptp(np.linalg.eigvalsh(each)) for each in (basis.conj().T @ matrix @ basis, matrix))
    return dephasing_time(noise.spectrum, inside if inside > 1e-9 * anywhere else anywhere, problem.grid.duration)


def dephasing_time(spectrum: Spectrum, sensitivity: float, scale: float) -> float | None:
    """T2* for a splitting that moves by `sensitivity` times the noise, sought within 2⁶⁰ of the time `scale`.

    It is None if the coherence stays above 1/e.
    """
    from scipy.optimize import brentq  # slow to import

    def excess(octave: float) -> float:
        time = scale * 2.0**octave
        top = _CYCLES / time
        frequencies, variances = spectrum.lines(0, top, 1 / time)
        beyond = spectrum.tail_level(top) / (2 * np.pi**2 * top)
        return sensitivity**2 / 2 * (time**2 * variances @ np.sinc(frequencies * time) ** 2 + beyond) - 1

    last = next((octave for octave in range(-_OCTAVES // 2, _OCTAVES) if excess(octave) > 0), None)
    if last is None or last == -_OCTAVES // 2:
        return None if last is None else 0.0
    return float(scale * 2.0 ** brentq(excess, last - 1, last, xtol=1e-9))
