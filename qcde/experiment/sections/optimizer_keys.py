"""The `[optimizer]` table."""

from __future__ import annotations

import re
from typing import Any, Literal

from qcde.de import METHODS, ArgumentError, Settings
from qcde.errors import bad_input
from qcde.experiment import limits
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, as_flag, as_non_negative, as_number, as_text, one_of, whole
from qcde.experiment.language.quantities import positive_in, real_quantity
from qcde.experiment.language.units import NO_UNIT, unit_named
from qcde.experiment.optimizer import AUTO_KEYS, OptimizerSettings
from qcde.experiment.phrases import shown
from qcde.experiment.pulse_import.layout import START_FORM

_EVALUATORS: tuple[Literal["fast", "qutip"], ...] = ("fast", "qutip")
_PREFERENCES: tuple[Literal["smooth", "weak", "robust", "first"], ...] = ("smooth", "weak", "robust", "first")
_LIKELY_A_FIDELITY = 0.9
_ENGINE_KEYS: forms.Keys = {
    "population": forms.whole("NP, the number of members."),
    "mutation": forms.one_or_more("F, or a range [low, high] to dither in.", forms.quantity()),
    "crossover": forms.quantity("CR."),
    "init": forms.word_or_text("How the first population is drawn.", ["uniform", "latin", "normal"]),
    "spread": forms.quantity("The width of a normal first population, as a share of each range."),
    "updating": forms.word_or_text("What is replaced at a time.", ["generation", "member"]),
    "tie": forms.word_or_text("Who keeps the place at equal cost.", ["trial", "member"]),
    "repair": forms.word_or_text("What becomes of a value outside the bounds.", ["midpoint", "redraw", "clip"]),
    "noisy": forms.flag("Whether members are read again, so that a lucky reading cannot hold its place."),
    "reread": forms.quantity("The share of the members that are read again after each generation."),
    "pbest": forms.quantity("The share of the members that count as the best."),
    "archive": forms.quantity("The size of the archive of lshade, in populations."),
    "memory": forms.whole("The number of remembered means in lshade and lsrtde."),
    "final_population": forms.whole("The number of members to which lshade and lsrtde shrink."),
}
"""The fields of `qcde.de.Settings`, which checks them and takes SciPy's words too."""
KEYS: forms.Keys = {
    "goal": forms.quantity("The infidelity at which to stop. Without one, the search stops when progress does."),
    "max_time": forms.quantity('A budget such as "5 min", or a number of seconds.'),
    "max_evaluations": forms.whole("A budget of scored pulses."),
    "max_generations": forms.whole("A budget of generations."),
    "seed": forms.whole("Drawn and recorded if absent.", 0),
    "method": forms.word_or_text("The search; auto if absent.", ["auto", *METHODS]),
    "start": START_FORM,
    "polish": forms.flag("False turns off the least-squares refinement."),
    "evaluator": forms.word("What scores the pulses during the search; fast if absent.", _EVALUATORS),
    "prefer": forms.word("Which of the pulses that reach the goal is returned; smooth if absent.", _PREFERENCES),
    **_ENGINE_KEYS,
}


def read_optimizer(table: Table, of_a_fidelity: bool = True) -> OptimizerSettings:
    """All but `start`, which needs the grid and the controls."""
    method = table.get("method", _method, None) if "method" in table else "auto"
    goal = table.get("goal", _goal if of_a_fidelity else as_non_negative, None)
    if of_a_fidelity and goal is not None and goal >= _LIKELY_A_FIDELITY:
        advice = f"is an infidelity, so almost any pulse reaches {goal}; for that fidelity, write {1 - goal:.6g}"
        table.findings.warn(table.key_of("goal"), advice)
    settings = OptimizerSettings(
        goal=goal,
        max_time=table.get("max_time", _seconds, None),
        max_evaluations=table.get("max_evaluations", whole(1), None),
        max_generations=table.get("max_generations", whole(1), None),
        seed=table.get("seed", whole(0), None),
        method=method or "auto",
        engine=_engine(table, method) if method else {},
        polish=table.get("polish", as_flag, True),
        evaluator=table.get("evaluator", one_of(*_EVALUATORS), _EVALUATORS[0]),
        prefer=table.get("prefer", one_of(*_PREFERENCES), _PREFERENCES[0]),
    )
    if settings.method_that_runs != settings.method:
        _warn_of_other_method(table, settings)
    return settings


def _warn_of_other_method(table: Table, settings: OptimizerSettings) -> None:
    keys = [*sorted(settings.engine.keys() - AUTO_KEYS), *([] if settings.polish else ["polish"])]
    method = settings.method_that_runs
    table.findings.warn(
        table.key_of(keys[0]),
        f"does not belong to the default search, so {method} runs in place of auto, and may need far more "
        f'evaluations; remove {" and ".join(keys)} to run auto, or write method = "{method}" if you mean that',
    )


def _goal(value: object) -> float:
    if not 0 <= (goal := as_number(value)) < 1:
        raise bad_input(None, f"is an infidelity, from 0 to below 1, such as 1e-6, got {shown(value)}")
    return goal


def _seconds(value: object) -> float:
    return positive_in(NO_UNIT if real_quantity(value).unit == NO_UNIT else unit_named("s"), value)


def _method(value: object) -> str:
    if as_text(value).strip().lower() == "auto":
        return "auto"
    try:
        return Settings(as_text(value)).method
    except ArgumentError as error:
        raise bad_input(None, error.problem.replace("needs ", "needs auto, ", 1)) from None


def _engine(table: Table, method: str) -> dict[str, Any]:
    """The arguments of `de.Settings`, each one that it refuses being reported and left out."""
    given = {key: table.entries[key] for key in _ENGINE_KEYS if key in table}
    for size in ("population", "final_population", "memory"):
        given[size] = table.get(size, whole(1, limits.POPULATION), None)
    given = {key: value for key, value in given.items() if value is not None}
    # Where `auto` hands the search to the engine, it is to the engine's default method.
    checked = Settings.method if method == "auto" else method
    while True:
        try:
            settings = Settings(checked, **given)
        except ArgumentError as error:
            table.refuse(error.argument, re.sub(f"^{checked}", method, error.problem))
            if given.pop(error.argument, None) is None:
                return {}
        else:
            return {key: getattr(settings, key) for key in given}
