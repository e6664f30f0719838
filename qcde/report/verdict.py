"""What the page says in words and tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qcde.diagnostics.budget.budget import ErrorBudget
from qcde.diagnostics.more_levels import depends_on_truncation, grown_levels
from qcde.report.plot import quantity, scientific
from qcde.runs.assessment import Assessment, in_words
from qcde.runs.family import replays_in_words
from qcde.runs.result import STOPS, Result, shape_numbers
from qcde.runs.summary import Summary

MOST_MEMBERS = 500
_STOPS = STOPS | {"interrupted": f"{STOPS['interrupted']}, and can be resumed"}
_FREEDOMS = {
    "local_z": "up to local\u00a0Z",
    "local_gates": "up to one-qubit gates",
    "perfect_entangler": "to the nearest perfect entangler",
}


class Tile(NamedTuple):
    label: str
    value: str
    note: str


class ReportTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str


def headline(result: Result) -> tuple[str, str]:
    """A status, which is good, bad or plain, and the verdict in a sentence or two."""
    summary = result.record
    reason = str(result.stop_reason)
    stopped = f"The search stopped {(_STOPS if result.folder else STOPS).get(reason, f'({reason})')}."
    subject = "The measured cost" if summary.measured else "The pulse"
    if summary.replay_agrees is False:
        return "bad", "QuTiP's replay disagrees with the search. The infidelity here is the replay's."
    if broken := [each["key"] for each in summary.limits or () if not each["kept"]]:
        return "bad", f"The pulse breaks {', '.join(broken)}. {stopped}"
    if result.goal_reached is None:
        return "plain", f"No goal was set. {stopped}"
    if result.goal_reached and _depends_on_truncation(summary):
        return "bad", f"{subject} reaches its goal on the model as written, but it depends on the truncation."
    if result.goal_reached:
        warned = result.experiment.warnings or summary.warnings
        return "good", f"{subject} reaches its goal{', but see the warnings below' if warned else ''}."
    if reason == "waiting":
        return "plain", f"{subject} has not reached its goal yet. More pulses can be asked for."
    return "bad", f"{subject} misses its goal. {stopped}"


def tiles(result: Result) -> Iterator[Tile]:
    experiment = result.experiment
    measured = result.record.measured
    problem = experiment.problem
    unit = experiment.units.time
    if measured:
        yield _measured_tile(measured)
    whose = "Model's " if measured else ""
    yield Tile(f"{whose}infidelity".capitalize(), scientific(result.infidelity), _how_scored(result))
    yield from score_tiles(result.record, problem.all_levels, whose)
    if terms := result.record.terms:
        yield Tile("Cost", scientific(result.cost), f"the infidelity, with {', '.join(terms)}")
    goal = result.record.goal
    outcome = ("reached" if result.goal_reached else "not reached") + (" by the measured cost" if measured else "")
    yield Tile("Goal", "–", "none was set") if goal is None else Tile("Goal", scientific(goal), outcome)
    if plain := result.record.textbook:
        yield Tile("Textbook pulse", scientific(plain["infidelity"]), f"a tuned {plain['name']}, in the same limits")
    grid = problem.grid
    steps = f"{grid.samples:,} sample{'s' * (grid.samples != 1)} of {quantity(float(f'{grid.dt:.4g}'), unit)}"
    padding = f", and {quantity(float(f'{grid.padding:.4g}'), unit)} of padding on each side"
    yield Tile("Duration", quantity(grid.duration, unit), steps + (padding if grid.padding else ""))


def score_tiles(scored: Assessment, levels: Mapping[str, int], whose: str = "") -> Iterator[Tile]:
    """What is known of a pulse besides its infidelity. `levels` are those of the model as written."""
    if (larger := scored.more_levels) and larger["infidelity"] is not None:
        yield Tile("With more levels", scientific(larger["infidelity"]), grown_levels(levels, larger["levels"]))
    elif larger:
        yield Tile("With more levels", "–", "not checked")
    if sampled := scored.sampled_noise:
        note = f"± {scientific(sampled['standard_error'])}, from {sampled['traces']:,} traces"
        yield Tile("With sampled noise", scientific(sampled["infidelity"]), note)
    if scored.leakage is not None:
        yield Tile(f"{whose}leakage".capitalize(), scientific(scored.leakage), "counted in the infidelity")
    elif scored.expectation is not None:
        yield Tile(f"{whose}expectation".capitalize(), quantity(scored.expectation), "of the target's observable")
    elif scored.efficiency is not None:
        yield Tile(f"{whose}efficiency".capitalize(), quantity(scored.efficiency), "1 less the infidelity")
    elif scored.snr is not None:
        yield Tile(f"{whose}SNR", f"{scored.snr:.3f}", f"with flips of {scientific(scored.flips or 0)}")
    else:
        yield Tile("Leakage", "–", "a state transfer has none")


def remarks(result: Result, failures: Sequence[str]) -> list[tuple[str, Sequence[str]]]:
    """The warnings and the advice under their headings. `failures` are those of the page itself."""
    warnings = dict.fromkeys([*result.experiment.warnings, *result.record.warnings, *failures])
    return [("Warnings", list(warnings)), ("What most likely holds it back", result.record.advice)]


def _depends_on_truncation(summary: Summary) -> bool:
    larger = summary.more_levels["infidelity"] if summary.more_levels else None
    return larger is not None and depends_on_truncation(summary.infidelity, larger, summary.goal)


def budget_tables(budget: ErrorBudget) -> Iterator[ReportTable]:
    rows = [
        (each.subject, each.error_text, "–" if each.infidelity is None else scientific(each.infidelity))
        for each in budget.sensitivities
    ]
    note = f"One error at a time, in its worse direction. With none the infidelity is {scientific(budget.infidelity)}."
    yield ReportTable("Error budget", ("error in", "of", "infidelity"), rows, " ".join([note, *budget.remarks]))
    if len(budget.shares) > 1:
        rows = [(each.cause, scientific(each.infidelity), f"{each.share:.0%}") for each in budget.shares]
        note = "The part of a decay is what the infidelity loses without it."
        yield ReportTable("What the infidelity is made of", ("cause", "part", "share"), rows, note)


def _measured_tile(measured: Mapping[str, Any]) -> Tile:
    cost = measured.get("estimated_cost")
    error = measured.get("uncertainty")
    note = f"estimated from {measured.get('measurements', 0):,} measurements"
    value = "–" if cost is None else quantity(float(f"{cost:.3g}"))
    return Tile("Measured cost", value, note if error is None else f"± {error:.2g}, {note}")


def _how_scored(result: Result) -> str:
    problem = result.experiment.problem
    ensemble = f"{problem.score} of {len(problem.members)} members" if len(problem.members) > 1 else ""
    family = result.record.family
    replay = replays_in_words(result.experiment, family) if family else "QuTiP's replay of the pulse file"
    return ", ".join(filter(None, [replay, ensemble, _FREEDOMS.get(problem.up_to)]))


def tables(result: Result) -> Iterator[ReportTable]:
    if result.record.limits:
        yield _limits(result)
    if result.corrections:
        yield _corrections(result.corrections)
    rows = [
        (control, name, quantity(value, unit))
        for control, numbers in shape_numbers(result).items()
        for name, value, unit in numbers
    ]
    clipped = ", ".join(result.record.clipped)
    if rows or clipped:
        note = f"The formula of {clipped} was clipped to its limits, so these numbers alone do not give it."
        yield ReportTable("Shape", ("control", "number", "value"), rows, note if clipped else "")


def _limits(result: Result) -> ReportTable:
    usages = in_words(result.experiment, result.record.limits or ())
    rows = [(subject, value, limit, "kept" if kept else "broken") for subject, value, limit, kept in usages]
    note = (
        "A share is of the control's energy. A mean is over the whole pulse and the target's initial states, "
        "and a peak or a final value is the highest of any."
    )
    return ReportTable("Limits on the whole pulse", ("of the", "value", "at most", ""), rows, note)


def _corrections(corrections: Mapping[str, Any]) -> ReportTable:
    if "gate" in corrections:
        note = "The pulse is scored against this gate."
        return ReportTable("Nearest perfect entangler", (), [[_matrix(corrections["gate"])]], note)
    before = corrections["before"]
    after = corrections["after"]
    if any(np.ndim(each) for each in before.values()):
        rows = [(qubit, _matrix(before[qubit]), _matrix(after[qubit])) for qubit in before]
        note = "Apply these one-qubit gates around the pulse. The result has all their digits."
        return ReportTable("Corrections", ("qubit", "before", "after"), rows, note)
    rows = [(qubit, _angle(before[qubit]), _angle(after[qubit])) for qubit in before]
    note = "Apply these rotations around the pulse, with RZ(θ) = exp(−iθZ/2). The result has all their digits."
    return ReportTable("Corrections", ("qubit", "RZ before", "RZ after"), rows, note)


def _angle(radians: float) -> str:
    return quantity(round(radians, 6), "rad")


def _matrix(rows: Sequence[Sequence[str]]) -> str:
    lines = ("   ".join(f"{each.real:+.4f}{each.imag:+.4f}i" for each in map(complex, row)) for row in rows)
    return "\n".join(lines).replace("-", "−")


def members(result: Result) -> ReportTable | None:
    listed = result.record.members
    if not listed:
        return None
    units = result.experiment.units.parameters
    names = list(listed[0]["parameters"])
    if is_cut := len(listed) > MOST_MEMBERS:
        listed = sorted(listed, key=lambda each: -each["infidelity"])[:MOST_MEMBERS]
    rows = [
        [
            *(quantity(each["parameters"][name], units.get(name)) for name in names),
            f"{each['weight']:.3g}",
            scientific(each["infidelity"]),
        ]
        for each in listed
    ]
    note = f"These are the worst {MOST_MEMBERS}; the result has them all, under members." if is_cut else ""
    return ReportTable("Members of the ensemble", [*names, "weight", "infidelity"], rows, note)


def run_facts(result: Result) -> Iterator[tuple[str, str]]:
    facts = {**result.summary, **(result.record.measured or {})}
    for label, key, form in (
        ("Seed", "seed", "{}"),
        ("Method", "method", "{}"),
        ("Evaluations", "evaluations", "{:,}"),
        ("Generations", "generations", "{:,}"),
        ("Search time", "search_seconds", "{:.2f} s"),
        ("Time to the goal", "seconds_to_goal", "{:.2f} s"),
        ("Search's score", "search_infidelity", "{:.6e}"),
        ("QuTiP's score", "infidelity", "{:.6e}"),
        ("Roughness", "roughness", "{:.3g}"),
        ("Power", "power", "{:.3g}"),
        ("Measurements", "measurements", "{:,}"),
        ("Failed", "failed", "{:,}"),
        ("First reading", "first_reading", "{:.4g}"),
        ("Lowest reading", "lowest_reading", "{:.4g}"),
    ):
        if facts.get(key) is not None:
            yield label, form.format(facts[key])
    yield "Stopped", _STOPS.get(str(result.stop_reason), str(result.stop_reason))
