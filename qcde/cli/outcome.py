"""How the end of a search is told: its summary, and its exit code."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import typer

from qcde.cli import console
from qcde.cli.console import ExitCode, Row, probability
from qcde.diagnostics.more_levels import depends_on_truncation, grown_levels
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import with_unit
from qcde.runs.assessment import Assessment, MoreLevels, in_words
from qcde.runs.family import replays_in_words
from qcde.runs.folder import PULSES, REPORT, RESULT, resume_command
from qcde.runs.result import STOPS, Result, shape_numbers
from qcde.runs.summary import Summary
from qcde.runs.weights import WEIGHTS

if TYPE_CHECKING:
    from qcde.diagnostics.budget.budget import ErrorBudget


def conclude(result: Result, as_json: bool) -> None:
    """Print the result and end the command."""
    if as_json:
        console.say_json({**result.summary, "folder": result.folder and result.folder.absolute()})
        for advice in result.record.advice:
            console.note(f"advice: {advice}")
    else:
        console.say_rows(summary_rows(result))
        _say_next_steps(result)
    if not result.record.replay_agrees:
        console.complain("QuTiP's replay disagrees with the search. The files are kept.")
    raise typer.Exit(exit_code(result.record))


def exit_code(summary: Summary) -> ExitCode:
    if not summary.replay_agrees:
        return ExitCode.FAILED
    if summary.stop_reason == "interrupted":
        return ExitCode.INTERRUPTED
    return ExitCode.MISSED if summary.has_missed else ExitCode.DONE


def summary_rows(result: Result) -> Iterator[Row]:
    summary = result.record
    rows = score_rows(summary, result.experiment)
    if summary.family:
        next(rows)
        yield "Infidelity", f"{probability(summary.infidelity)}, {replays_in_words(result.experiment, summary.family)}"
    yield from rows
    if summary.goal is not None:
        yield "Goal", f"{summary.goal:g}, {'reached' if summary.goal_reached else 'missed'}"
    if plain := summary.textbook:
        yield (
            "Textbook",
            f"{probability(plain['infidelity'])} for a tuned {plain['name']} of the same length and limits",
        )
    yield from shape_rows(result)
    work = f"{summary.evaluations:,} evaluations in {summary.search_seconds:.2f} s"
    stop = STOPS[str(summary.stop_reason)]
    if summary.stop_reason == "goal" and not summary.goal_reached:
        stop = "when the search's own number met the goal"
    yield "Stopped", f"{stop}, after {work} (seed {summary.seed})"
    if result.folder is not None:
        files = [name for name in (PULSES, WEIGHTS, RESULT, REPORT) if (result.folder / name).exists()]
        yield "Files", f"{result.folder}: {', '.join(files)}"


def score_rows(score: Assessment, experiment: Experiment) -> Iterator[Row]:
    yield "Infidelity", f"{probability(score.infidelity)}, by QuTiP from the pulse file"
    for name, value in (("Expectation", score.expectation), ("Efficiency", score.efficiency), ("SNR", score.snr)):
        if value is not None:
            yield name, f"{value:.6g}"
    if score.flips is not None:
        yield "Flips", probability(score.flips)
    if score.terms:
        yield (
            "Cost",
            f"{score.cost:.4g}, with " + ", ".join(f"{each:.4g} from {name}" for name, each in score.terms.items()),
        )
    if score.more_levels:
        yield "More levels", _more_levels(score.infidelity, score.more_levels, experiment)
    if score.leakage is not None:
        yield "Leakage", probability(score.leakage)
    yield from _noise_rows(score, experiment)
    if score.targets:
        yield "Targets", ", ".join(map(probability, score.targets))
    if score.members:
        each = [member["infidelity"] for member in score.members]
        label, kind = ("Train", "plays") if len(each) == experiment.problem.plays else ("Ensemble", "members")
        yield label, f"{len(each)} {kind}, from {probability(min(each))} to {probability(max(each))}"
    if score.corrections:
        yield "Corrections", _corrections(score.corrections)
    for index, (subject, amount, limit, kept) in enumerate(in_words(experiment, score.limits or ())):
        verdict = "of at most" if kept else "which breaks its limit of"
        yield "" if index else "Limited", f"{subject}: {amount}, {verdict} {limit}"


def _noise_rows(score: Assessment, experiment: Experiment) -> Iterator[Row]:
    pairs = zip(score.spectra or (), experiment.problem.spectra, strict=False)
    for index, (error, noise) in enumerate(pairs):
        yield "" if index else "Noise spectra", f"{probability(error)} from {noise.label}"
    if sampled := score.sampled_noise:
        estimate = f"{probability(sampled['infidelity'])} ± {sampled['standard_error']:.1e}"
        yield "Sampled noise", f"an infidelity of {estimate}, from {sampled['traces']:,} traces"


def _more_levels(written: float, larger: MoreLevels, experiment: Experiment) -> str:
    if larger["infidelity"] is None:
        return "not checked"
    text = f"{probability(larger['infidelity'])}, with {grown_levels(experiment.problem.all_levels, larger['levels'])}"
    leans = depends_on_truncation(written, larger["infidelity"], experiment.optimizer.goal)
    return f"{text}: the pulse depends on the truncation" if leans else text


def say_budget(budget: ErrorBudget) -> None:
    console.say(f"\nError budget: the infidelity, {probability(budget.infidelity, 2)} with no error, becomes")
    width = max(len(each.error_text) for each in budget.sensitivities)
    console.say_rows(
        (
            f"  {each.subject}",
            f"{each.error_text:<{width}}  {'-' if each.infidelity is None else probability(each.infidelity, 2)}",
        )
        for each in budget.sensitivities
    )
    if len(budget.shares) > 1:
        console.say("\nIt is made of")
        console.say_rows((f"  {each.cause}", f"{each.infidelity:8.2e}  {each.share:4.0%}") for each in budget.shares)
    for remark in budget.remarks:
        console.say(remark)
    if budget.guard:
        console.say(f"\n{budget.advice}\n\n{budget.guard.lines}")


def _corrections(corrections: Mapping[str, Mapping[str, Any]]) -> str:
    if "gate" in corrections:
        return "none; --json gives the perfect entangler that the pulse makes"
    angles = [(when, *item) for when in ("before", "after") for item in corrections.get(when, {}).items()]
    if not angles or not all(isinstance(angle, int | float) for _, _, angle in angles):
        return "one-qubit gates before and after; --json lists them"
    rotations = [f"RZ({angle:.6f}) on {qubit} {when}" for when, qubit, angle in angles if angle]
    return ", ".join(rotations) or "none"


def shape_rows(result: Result) -> Iterator[Row]:
    for control, numbers in shape_numbers(result).items():
        values = (f"{name} = {with_unit(value, unit)}" for name, value, unit in numbers)
        yield f"Shape of {control}", ", ".join(values)
    if result.record.clipped:
        yield "Clipped", f"the formula of {', '.join(result.record.clipped)} was cut to its limits"


def _say_next_steps(result: Result) -> None:
    if result.stop_reason == "interrupted" and result.folder is not None:
        console.say(f"\nInterrupted. To go on: {resume_command(result.folder)}")
    say_advice(result)


def say_advice(result: Result) -> None:
    if result.record.advice:
        console.say("\nWhat most likely holds it back:")
        for advice in result.record.advice:
            console.say_item("- ", advice)
