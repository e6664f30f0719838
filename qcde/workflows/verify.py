"""Scoring anyone's pulse with QuTiP."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from qcde.caller import ShownInNotebooks
from qcde.diagnostics.budget.budget import ErrorBudget, error_budget
from qcde.diagnostics.more_levels import check_levels
from qcde.diagnostics.spectra import check_traces
from qcde.diagnostics.trains import train_warnings
from qcde.errors import bad_input
from qcde.evaluation.rescoring import replayed
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.loading import load_any
from qcde.experiment.document.fields import under, whole
from qcde.experiment.experiment import Experiment
from qcde.experiment.files.pulse_file import samples_from_arrays
from qcde.experiment.loading import with_terms
from qcde.experiment.pulse_import.layout import PulseLayout, read_layout
from qcde.experiment.pulse_import.reading import import_pulse
from qcde.experiment.sizes import can_integrate
from qcde.experiment.text import read_bytes
from qcde.progress import phase, tracked
from qcde.pulses.cost_terms import Terms
from qcde.pulses.limits.violations import violations
from qcde.runs.assessment import Assessment, assess, occasional
from qcde.runs.folder import PULSES
from qcde.runs.gate_set import GateSet, open_gate_set, played_folder

FEWEST_TRACES = 16
MOST_TRACES = 10**7


@dataclass(frozen=True, kw_only=True, repr=False)
class Verdict(ShownInNotebooks, Assessment):
    """The figures of a pulse, and the limits that it breaks."""

    violations: list[str]
    error_budget: ErrorBudget | None = occasional()

    def __repr__(self) -> str:
        count = len(self.violations)
        return f"<Verdict: infidelity {self.infidelity:.3e}, {count or 'no'} limit{'s' * (count != 1)} broken>"


def verify(
    experiment: Experiment | Chip | str | os.PathLike[str],
    pulses: GateSet | str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Mapping[str, ArrayLike] | ArrayLike,
    *,
    columns: str | Sequence[str] | None = None,
    arrays: str | Sequence[str] | None = None,
    duration: str | float | None = None,
    full_scale: str | float | Sequence[str | float] | None = None,
    edges: str | None = None,
    flip_q: bool = False,
    budget: bool = False,
    traces: int | None = None,
    terms: Terms = (),
) -> Any:
    """Score any pulse with QuTiP, and list the limits that its samples break. The pulse is never resampled.

    Parameters
    ----------
    experiment : Experiment, Chip or path
        The device and the target.
    pulses : path, list of paths, or arrays
        A table like `pulses.csv`, a `.npz`, `.npy` or `.mat` file or a Bruker shape, or several that hold some
        controls each. Or an array of shape (samples,) for each control by name, complex for IQ and in the unit
        of the control's `max`. For a chip, a gate set or its folder.
    columns : str or list of str, optional
        The name and unit of each column of the files, as in "time [ns],drive [rad/ns]". "-" skips a column.
    arrays : str or list of str, optional
        The arrays of a `.npz` or `.mat` file that are its columns, in order.
    duration : str or float, optional
        The length of a pulse whose file has no times, such as "250 us".
    full_scale : str, float or list, optional
        What 100% stands for in all Bruker shapes or in each, such as "10 kHz".
    edges : {"krotov", "hold"}, optional
        For N + 1 rows on the edges of N samples: whether they are means of neighbours, or hold until the next.
    flip_q : bool
        Whether the files have Q with the other sign than H.
    budget : bool
        Whether to make the `error_budget` too, which scores the pulse some tens of times more.
    traces : int, optional
        How many traces of the noise spectra to sample for `sampled_noise`. By default, what takes a few seconds.
    terms : list of callable or PulseCost, optional
        As for `optimize`. The verdict then has their values in `terms`, and the `cost`.

    Returns
    -------
    Verdict
        Its `infidelity`, `leakage`, `violations` and the other keys of `qcde verify --json`. For a chip, a dict
        of these by gate.

    Examples
    --------
    >>> import qcde
    >>> from qcde.workflows.examples import examples_folder
    >>> verdict = qcde.verify(examples_folder() / "transmon-x.toml", {"drive": [0.0] * 16})
    >>> round(verdict.infidelity, 6), verdict.violations
    (0.666667, [])
    """
    experiment = experiment if isinstance(experiment, Experiment) else load_any(experiment)
    if isinstance(experiment, Chip):
        if any([columns, arrays, duration, full_scale, edges, flip_q, terms]):
            raise bad_input("pulses", "is a gate set, and the other arguments describe a single pulse; leave them out.")
        return _verdicts(experiment, pulses, budget, traces)
    if isinstance(pulses, GateSet):
        raise bad_input("pulses", "is a gate set, and the experiment is a single gate; give that gate's `pulses`.")
    experiment = with_terms(experiment, terms)
    problem = experiment.problem
    _check_traces(traces, bool(problem.spectra))
    described = {"columns": columns, "arrays": arrays, "duration": duration, "full_scale": full_scale}
    layout = read_layout(described | {"edges": edges, "flip_q": flip_q})
    given = pulses if isinstance(pulses, list | tuple) else [pulses]
    paths = [os.fspath(each) for each in given if isinstance(each, str | os.PathLike)]
    if paths and len(paths) == len(given):
        files = [(read_bytes(path), path) for path in paths]
        samples = import_pulse(files, layout, problem.grid, problem.controls, experiment.units)
    elif layout != PulseLayout():
        raise bad_input("pulses", "holds arrays, and the other arguments describe files; leave them out.")
    else:
        samples = samples_from_arrays(pulses, problem.controls, problem.grid.samples, "pulses")
    file = ", ".join(paths) or None
    broken = violations(problem.controls, problem.grid, samples)
    if broken and not can_integrate(problem, samples):
        message = "the pulse is too strong to be integrated, so it has no score; check its units."
        raise bad_input(None, " ".join([message, *broken]), file)
    with phase("replaying with QuTiP"):
        score = replayed(problem, samples)
    if not math.isfinite(score.infidelity):
        message = " ".join(["the Hamiltonian is not finite for this pulse, so it has no score.", *broken])
        raise bad_input(None, message, file)
    more_levels, of_levels = check_levels(experiment, samples, score.infidelity)
    sampled, of_noise = check_traces(problem, samples, score, traces)
    assessment = assess(problem, samples, score)
    return replace(
        Verdict(**vars(assessment), violations=[*broken, *assessment.broken_avoid]),
        more_levels=more_levels,
        warnings=[*experiment.warnings, *of_levels, *of_noise, *train_warnings(experiment, samples, score)],
        sampled_noise=sampled,
        error_budget=error_budget(experiment, samples, score.infidelity) if budget else None,
    )


def _verdicts(chip: Chip, run: object, budget: bool, traces: int | None) -> dict[str, Verdict]:
    """Each pulse of a set on this chip, whose frames may have moved since the search."""
    if not isinstance(run, GateSet | str | os.PathLike):
        raise bad_input("pulses", "needs the run folder of a gate set, since the experiment is a chip.")
    gates = run if isinstance(run, GateSet) else open_gate_set(run)
    if not (names := [name for name in gates.results if name in chip.gates]):
        raise bad_input("pulses", f"has a pulse for none of the gates of {chip.name}.")
    verdicts = {}
    for name in tracked("replaying the gates", names):
        pulses = gates[name].pulses if gates.folder is None else played_folder(gates.folder / name) / PULSES
        verdicts[name] = verify(chip.experiment(name), pulses, budget=budget, traces=traces)
    return verdicts


def _check_traces(traces: int | None, has_spectra: bool) -> None:
    if traces is None:
        return
    with under("traces"):
        whole(FEWEST_TRACES, MOST_TRACES)(traces.item() if hasattr(traces, "item") else traces)
        if not has_spectra:
            raise bad_input(None, "the experiment has no [[noise.spectra]] to sample; leave it out.")
