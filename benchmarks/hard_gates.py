"""The hard gates on default settings, and whether evolution earns its place on them.

python benchmarks/hard_gates.py goals        # time to the goal, over ten seeds
python benchmarks/hard_gates.py comparison   # auto, restarts and DE alone at equal time; about eight minutes
python benchmarks/hard_gates.py published    # auto and restarts on the problems of published size; twelve minutes
python benchmarks/hard_gates.py goals --cases "transmon-ccz@18 ns" --seeds 2
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from common import figure, finished_search, loaded, machine, print_table
from published import PROBLEMS

from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.search.evolution.variation import OPERATORS
from qcde.search.parallel.pool import ThreadPool, available_cores
from qcde.search.search import Search

CASES = {
    "goals": ["coarse-cnot", "transmon-ccz", "transmon-ccz@21 ns", "transmon-ccz@20 ns"],
    "comparison": ["transmon-ccz@20 ns", "rydberg-c2z@16.43", "cavity-fock@550 ns"],
    "published": PROBLEMS,
}
SEEDS, SECONDS = {"published": 3}, {"published": 30}
CONTENDERS = {
    "`auto`": {},
    "Restarts": {},
    "DE alone": {"optimizer.method": "lsrtde", "optimizer.polish": False},
}


def run(case, seed):
    """The replayed infidelity, the seconds of search, and the goal."""
    experiment = loaded(case, {})
    progress = finished_search(experiment.problem, replace(experiment.optimizer, seed=seed, finishes=False)).progress
    infidelity = QutipEvaluator(experiment.problem).score(progress.samples).infidelity
    return infidelity, progress.seconds_to_goal or progress.seconds, experiment.optimizer.goal


def title(case):
    name, _, duration = case.partition("@")
    return f"`{name}`, {duration}" if duration else f"`{name}`"


def goal_row(case, seeds):
    infidelities, seconds, goals = np.transpose([run(case, seed) for seed in seeds])
    reached = f"{np.count_nonzero(infidelities <= goals)} of {len(seeds)}"
    return (
        title(case),
        f"{goals[0]:.0e}",
        reached,
        figure(np.median(seconds)),
        figure(seconds.max()),
        f"{infidelities.max():.1e}",
    )


def contend(case, contender, seed, seconds):
    """The infidelity after so many seconds of this process on the processor, and the generations."""
    overrides = {"optimizer.seed": seed, "optimizer.max_time": 100 * seconds, "optimizer.goal": 1e-10}
    experiment = loaded(case, overrides | CONTENDERS[contender])
    # Restarts have all else of `auto`: the same refinement, dropping of poor starts and learned strength.
    operators = {"fresh": OPERATORS["fresh"]} if contender == "Restarts" else dict(OPERATORS)
    with patch.dict(OPERATORS, operators, clear=True), ThreadPool(1) as pool:
        search = Search(experiment.problem, replace(experiment.optimizer, finishes=False), pool)
        search.step()  # it loads the kernels
        end = time.process_time() + seconds
        while time.process_time() < end and not search.progress.stop_reason:
            search.step()
    infidelity = QutipEvaluator(experiment.problem).score(search.progress.samples).infidelity
    return max(infidelity, 1e-10), search.progress.generations


def comparison_row(case, contenders, seeds, seconds, processes):
    """Each search has one core, and the contenders take turns, so that all meet the same load."""
    runs = [(case, contender, seed, seconds) for seed in seeds for contender in contenders]
    outcomes = np.reshape(list(processes.map(contend, *zip(*runs, strict=True))), (len(seeds), -1, 2))
    infidelities, generations = outcomes[..., 0], np.median(outcomes[:, 0, 1])
    low, middle, high = np.percentile(infidelities, [0, 50, 100], axis=0)
    cells = [f"{b:.2e} ({a:.1e} to {c:.1e})" for a, b, c in zip(low, middle, high, strict=True)]
    return title(case), *cells, f"{middle[1] / middle[0]:.2f}×", f"{generations:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=CASES)
    parser.add_argument("--cases", nargs="+", help="examples, each with @ and a duration if it is to differ")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--seconds", type=float, help="of each search in the comparison")
    options = parser.parse_args()
    cases, seeds = options.cases or CASES[options.part], range(1, (options.seeds or SEEDS.get(options.part, 10)) + 1)
    print(machine())
    if options.part == "goals":
        header = [
            "Problem",
            "Goal",
            "Seeds that reach it",
            "Median seconds",
            "Most seconds",
            "Worst infidelity",
        ]
        print_table("On defaults", header, (goal_row(case, seeds) for case in cases))
        return
    with ProcessPoolExecutor(available_cores(), multiprocessing.get_context("spawn")) as processes:
        seconds = options.seconds or SECONDS.get(options.part, 10)
        contenders = list(CONTENDERS)[: 2 if options.part == "published" else 3]
        rows = (comparison_row(case, contenders, seeds, seconds, processes) for case in cases)
        header = ["Problem", *contenders, "Restarts over `auto`", "Generations of `auto`"]
        print_table(f"Median infidelity after {seconds:g} s on one core, and its range", header, rows)


if __name__ == "__main__":
    main()
