"""`fitted.toml`: the user's file with the fitted values, and with their uncertainty as lines to switch on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qcde.experiment.document.editing import edited, inline, toml_key
from qcde.experiment.document.key_lines import key_places
from qcde.experiment.fit.loading import FitExperiment

_MOST_WITH_THREE_POINTS = 3
"""Beyond so many parameters each gets two points, which have the same variance, so that the ensemble stays small."""


def fitted_document(experiment: FitExperiment, values: Mapping[str, float]) -> dict[str, Any]:
    """The tables with `values`, which are in the units of the ranges. Their paths name the experiment's `files`."""
    parameters = {name: _written(experiment, name, value, 10) for name, value in values.items()}
    return {**experiment.document, "parameters": {**experiment.document["parameters"], **parameters}}


def fitted_text(experiment: FitExperiment, values: Mapping[str, float], errors: Mapping[str, float]) -> str:
    """`errors` are those of the parameters that the data determine."""
    document = fitted_document(experiment, values)
    text = edited(experiment.text, document).rstrip("\n") + "\n"
    robust = document.get("robust") if isinstance(document.get("robust"), dict) else None
    in_model = experiment.problem.data[0].source.in_model - set((robust or {}).get("vary", ()))
    names = [name for name in errors if name in in_model and errors[name] > 0]
    points = 3 if len(names) <= _MOST_WITH_THREE_POINTS else 2
    spreads = {name: {"sigma": _written(experiment, name, errors[name], 2), "points": points} for name in names}
    lines = [f"{toml_key(name)} = {inline(spread)}" for name, spread in spreads.items()]
    if not lines:
        return text
    advice = '# For a pulse that holds within the standard errors of the fit, remove the "# " from the next lines.\n'
    if robust is None:
        return f"{text}\n{advice}# [robust]\n" + "".join(f"# vary.{line}\n" for line in lines)
    written = text.splitlines(keepends=True)
    places = key_places(text)
    header = written[places["robust.vary"].line - 1].replace(" ", "") if "robust.vary" in places else ""
    if header.startswith(("[robust.vary]", "vary.")):
        lead = "# " if header.startswith("[") else "# vary."
        written.insert(
            places["robust.vary"].line - (lead != "# "), advice + "".join(f"{lead}{each}\n" for each in lines)
        )
        return "".join(written)
    if not robust.keys().isdisjoint(["vary", "members"]):
        advice = "# For a pulse that holds within the standard errors of the fit, put these in your ensemble's place.\n"
    return f"{text}\n{advice}# [robust.vary]\n" + "".join(f"# {line}\n" for line in lines)


def _written(experiment: FitExperiment, name: str, value: float, digits: int) -> str | float:
    """In the unit in which the user wrote the parameter."""
    own = experiment.parameters[name]
    number = f"{experiment.units[name].convert(value, own.unit) + 0.0:.{digits}g}"
    return f"{'2pi*' if own.wrote_two_pi else ''}{number} {own.unit.name}" if own.unit.name else float(number)
