"""From the end of a search to its result: the pulse file, QuTiP's replay, the summary and the report."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from qcde.diagnostics.advice import Miss, advise
from qcde.diagnostics.more_levels import LevelCheck, check_levels
from qcde.diagnostics.spectra import TraceCheck, check_traces
from qcde.diagnostics.trains import train_warnings
from qcde.diagnostics.warnings import warnings_before
from qcde.errors import InputError
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.evaluation.rescoring import replayed
from qcde.experiment.experiment import Experiment
from qcde.progress import phase
from qcde.runs.assessment import MoreLevels, assess
from qcde.runs.folder import REPORT, RESULT, write_family, write_pulses, write_summary, write_weights
from qcde.runs.json_files import read_json
from qcde.runs.result import Result
from qcde.runs.summary import REPLAY_TOLERANCE, Shortest, Summary, TextbookScore, summarize
from qcde.search.progress import HistoryRow, Progress
from qcde.search.textbook import textbook_pulse
from qcde.workflows.interruption import GivenUp
from qcde.workflows.optimization.family import family_of, over_the_range, replay_range
from qcde.workflows.watcher import Watcher, try_extra, try_report


def warn_before(experiment: Experiment, watcher: Watcher) -> list[str]:
    """Pass on the experiment's warnings and those about its target. Returns the latter, for `finish`."""
    found: list[str] = []
    with suppress(GivenUp), phase("checking the target"):
        found = try_extra("the check of the target", partial(warnings_before, experiment.problem), watcher) or []
    for warning in (*experiment.warnings, *found):
        watcher.warn(warning)
    return found


def finish(
    experiment: Experiment,
    progress: Progress,
    history: Sequence[HistoryRow],
    folder: Path | None,
    watcher: Watcher,
    target_warnings: Sequence[str] = (),
) -> Result:
    """Write the best pulse, read it back, and score that with QuTiP on the unreduced model."""
    tries = _earlier_tries(folder, experiment)
    samples = write_pulses(folder, experiment, progress.samples)
    with phase("replaying with QuTiP"):
        replay = replayed(experiment.problem, samples, progress.infidelity)
    summary = replace(summarize(experiment, progress, assess(experiment.problem, samples, replay)), shortest=tries)
    family = family_of(experiment, progress) if experiment.family else None
    checked = experiment
    checked_samples = samples
    if family:
        write_family(folder, family)
        replays = replay_range(family)
        summary = over_the_range(summary, family, replays, progress)
        _, checked, checked_samples, replay, _ = max(replays, key=lambda each: each.assessment.power or 0)
    levels = None
    traces = None
    of_trains: list[str] = []
    try:
        check = partial(check_levels, checked, checked_samples, replay.infidelity, folder)
        levels = try_extra("the check with more levels", check, watcher)
        sample = partial(check_traces, checked.problem, checked_samples, replay)
        traces = try_extra("the sampling of the noise", sample, watcher)
        in_a_row = partial(train_warnings, checked, checked_samples, replay)
        of_trains = try_extra("the check of a train", in_a_row, watcher) or []
        if summary.has_missed and progress.stop_reason is not None and not family:
            miss = Miss(experiment, progress, history, replay, target_warnings, folder, summary.limits or ())
            with phase("looking for what holds it back"):
                summary = replace(summary, advice=try_extra("the advice", partial(advise, miss), watcher) or [])
        if folder is not None and progress.stop_reason is not None and not family:
            compare = partial(_textbook_score, experiment, progress)
            summary = replace(summary, textbook=try_extra("the textbook pulse", compare, watcher))
    except GivenUp:
        summary = replace(summary, stop_reason="interrupted")  # so that a resume makes up for what is missing
    levels = levels or LevelCheck(MoreLevels(levels=dict(experiment.problem.all_levels), infidelity=None), [])
    traces = traces or TraceCheck(None, [])
    broken = [f"the search found no pulse that keeps {line}" for line in summary.broken_avoid]
    later = [*_disagreement(summary), *broken, *levels.warnings, *traces.warnings, *of_trains]
    for warning in later:
        watcher.warn(warning)
    warnings = [*experiment.warnings, *target_warnings, *later]
    content = replace(
        summary, more_levels=levels.more_levels, sampled_noise=traces.sampled, warnings=warnings
    ).as_json()
    if folder is not None:
        write_weights(folder, experiment, samples)
        write_summary(folder, content, history, watcher.warn)
    return Result(experiment, samples, content, tuple(history), folder, family)


def _textbook_score(experiment: Experiment, progress: Progress) -> TextbookScore | None:
    if experiment.optimizer.evaluator == "qutip":  # the tuning would need the compiled kernels
        return None
    with phase("tuning the textbook pulse"):
        if (pulse := textbook_pulse(experiment.problem, progress.seconds)) is None:
            return None
        replay = QutipEvaluator(experiment.problem).score(pulse.samples)
    return TextbookScore(name=pulse.name, infidelity=float(replay.infidelity))


def _earlier_tries(folder: Path | None, experiment: Experiment) -> Shortest | None:
    """The tries of `shortest` that chose this run's duration outlast a resume, as long as the goal is theirs."""
    if folder is None or not (folder / RESULT).exists():
        return None
    try:
        earlier = read_json(folder / RESULT)
    except InputError:  # a damaged result is about to be replaced
        return None
    holds = earlier.get("goal") == experiment.optimizer.goal and earlier.get("goal_reached")
    return earlier.get("shortest") if holds else None


def add_report(result: Result, watcher: Watcher) -> None:
    """Write report.html into the run's folder, if it has one."""
    if (folder := result.folder) is None:
        return

    def write() -> None:
        from qcde.report import write_report

        write_report(result, folder / REPORT)

    try_report(write, folder, watcher)


def _disagreement(summary: Summary) -> list[str]:
    if summary.replay_agrees:
        return []
    return [
        f"QuTiP's replay gives an infidelity of {summary.infidelity:.10g}, and the search claimed "
        f"{summary.search_infidelity:.10g}. They should agree to {REPLAY_TOLERANCE:g}. The replay is the "
        'number to trust, and optimizer.evaluator = "qutip" searches on QuTiP alone.'
    ]
