"""Whether each operator, start and reduction of the search pays, by turning it off.

python benchmarks/ablation.py                                     # a few small problems; two minutes
python benchmarks/ablation.py --problems all --seeds 5            # every example; hours
python benchmarks/ablation.py --parts operator --problems "transmon-ccz@21 ns" --seeds 8
python benchmarks/ablation.py --problems                          # only the table of what is saved

The measure is the search's own count of work to the goal, which does not depend on the load. A part is turned off
only for the problems and seeds on which it ran. Each run is saved as it ends, and none is repeated.
"""

import argparse
import json
import tomllib
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import EXPERIMENTS, ROOT, loaded, print_table
from threadpoolctl import threadpool_limits

from qcde.search import planner
from qcde.search.evolution import guesses
from qcde.search.evolution.ansatz import ANSATZES
from qcde.search.evolution.variation import OPERATORS
from qcde.search.parallel.pool import ThreadPool
from qcde.search.reduced.models import REDUCTIONS, ModelLevel
from qcde.search.search import Search

QUICK = ["coarse-cnot", "coupler-cz", "filtered-cz", "cross-resonance-cnot", "rydberg-cz-lossy"]
CUT_OFF = 3
"""Without a part, a search is given up at so many times its work with it."""


def _entry(table, name):
    """The switch for a function in a table. It has run if it has given anything."""

    @contextmanager
    def watched(ran):
        function = table[name]
        noted = _noting(function, ran)
        # Its module may tell it from the others by its identity.
        with patch.dict(table, {name: noted}), patch.dict(function.__globals__, {function.__name__: noted}):
            yield

    return watched, lambda: patch.dict(table, {key: each for key, each in table.items() if key != name}, clear=True)


def _attribute(owner, name, nothing):
    """The switch for a function that gives `nothing` where its part is not used."""

    def watched(ran):
        return patch.object(owner, name, _noting(getattr(owner, name), ran))

    return watched, lambda: patch.object(owner, name, lambda *_: nothing)


def _common_phase():
    def watched(ran):
        return patch.object(ModelLevel, "with_common_phase", property(_noting(ModelLevel.with_common_phase.func, ran)))

    return watched, lambda: patch.object(ModelLevel, "with_common_phase", None)


def _noting(function, ran):
    def noted(*arguments):
        given = function(*arguments)
        if isinstance(given, np.ndarray) or given:
            ran()
        return given

    return noted


PARTS = {
    **{f"operator: {name}": _entry(OPERATORS, name) for name in list(OPERATORS)[1:]},
    **{f"start: {name}": _entry(ANSATZES, name) for name in ANSATZES},
    "start: noise": _attribute(guesses.InitialGuesses, "wants_noise", False),
    "start: common phase": _common_phase(),
    "start: by distance": _attribute(planner, "by_distance", None),
    **{f"reduction: {name}": _entry(REDUCTIONS, name) for name in REDUCTIONS},
    "polish: guided": _attribute(planner.Planner, "_guided", []),
}


def searched(experiment, seed, most_work):
    settings = replace(experiment.optimizer, seed=seed, max_time=1e6, finishes=False)
    with ThreadPool(1) as pool, threadpool_limits(1):
        search = Search(experiment.problem, settings, pool)
        while search.progress.stop_reason is None and search.progress.work < most_work:
            search.step()
    return {"work": search.progress.work, "reached": search.progress.stop_reason == "goal"}


def with_everything(experiment, seed, most_work):
    ran = set()
    with ExitStack() as stack:
        for name, (watched, _) in PARTS.items():
            stack.enter_context(watched(lambda name=name: ran.add(name)))
        return searched(experiment, seed, most_work) | {"ran": sorted(ran)}


def measure(case, seed, runs, options):
    """Add to `runs` those of this problem and seed that it lacks."""
    experiment = loaded(case)
    if "all" not in runs:
        runs["all"] = with_everything(experiment, seed, options.most_work)
        yield
    whole = runs["all"]
    for name in whole["ran"] if whole["reached"] else ():
        if name in PARTS and name not in runs and any(word in name for word in options.parts):
            with PARTS[name][1]():
                runs[name] = searched(experiment, seed, CUT_OFF * whole["work"])
            yield


def row(name, saved):
    """Geometric means of the work without the part over the work with it."""
    logs = {
        case: [np.log(runs[name]["work"] / runs["all"]["work"]) for runs in seeds.values() if name in runs]
        for case, seeds in saved.items()
    }
    means = {case: np.exp(np.mean(own)) for case, own in logs.items() if own}
    if not means:
        return name, 0, "–", "–", "–"
    every = np.concatenate(list(logs.values()))
    most, least = (f"{means[case]:.2f}, `{case}`" for case in (max(means, key=means.get), min(means, key=means.get)))
    return name, len(every), f"{np.exp(every.mean()):.2f}", most, least


def examples():
    tables = {path.stem: tomllib.loads(path.read_text()) for path in sorted(EXPERIMENTS.glob("*.toml"))}
    has_goal = (name for name, each in tables.items() if "target" in each and "goal" in each.get("optimizer", {}))
    return [name for name in has_goal if not {"fit", "family", "calibration"} & tables[name].keys()]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--problems", nargs="*", default=QUICK, help="names, each with @ and a duration if it differs")
    parser.add_argument("--parts", nargs="*", default=[""], help="words in the names of the parts to turn off")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--most-work", type=float, default=30, help="counted seconds for a search with all its parts")
    parser.add_argument("--results", type=Path, default=ROOT / "runs" / "benchmarks" / "ablation.json")
    options = parser.parse_args()
    saved = json.loads(options.results.read_text()) if options.results.exists() else {}
    options.results.parent.mkdir(parents=True, exist_ok=True)
    for seed in range(1, options.seeds + 1):
        for case in examples() if options.problems == ["all"] else options.problems:
            for _ in measure(case, seed, saved.setdefault(case, {}).setdefault(str(seed), {}), options):
                options.results.with_suffix(".new").write_text(json.dumps(saved))
                options.results.with_suffix(".new").replace(options.results)
    header = ["Part", "Runs", "Mean", "Where it gains most", "Where it gains least"]
    title = f"Work to the goal without the part, over that with it. A search is cut off at {CUT_OFF} times."
    print_table(title, header, (row(name, saved) for name in PARTS))


if __name__ == "__main__":
    main()
