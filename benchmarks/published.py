"""The problems of published size, on default settings.

python benchmarks/published.py search     # time to the goal, over five seeds; about six minutes
python benchmarks/published.py variants   # the same on other molecules, couplers, bandwidths and durations
python benchmarks/published.py command    # `qcde optimize` from command to prompt, with its peak memory
python benchmarks/published.py grape      # the broadband problems beside a GRAPE made for them; five minutes
"""

import argparse
import math
import sys
import time
from dataclasses import replace

import numpy as np
from common import EXPERIMENTS, example, figure, finished_search, machine, print_table, whole_command
from contenders import phase_grape
from contenders.race import Race
from threadpoolctl import threadpool_limits

from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.search.parallel.pool import ThreadPool
from qcde.search.search import Search

PROBLEMS = [
    *("broadband-excitation", "broadband-rotation", "crotonic-cnot", "coupler-cz-noisy", "flux-cz-noisy"),
    *("spectator-cnot", "rydberg-ghz"),
]
ALANINE = """hz*(9434*Jz(C1) - 6320*Jz(C2) - 10480*Jz(C3) + 54.1*Jz(C1)*Jz(C2) + 35*Jz(C2)*Jz(C3) - 1.3*Jz(C1)*Jz(C3))
+ b1*(c_i*(Jx(C1) + Jx(C2) + Jx(C3)) + c_q*(Jy(C1) + Jy(C2) + Jy(C3)))"""


def band(half_width, points):
    return {"robust.vary.offset": {"from": f"-{half_width} kHz", "to": f"{half_width} kHz", "points": points}}


VARIANTS = {
    "`broadband-excitation` over 40 kHz in 600 µs": (
        "broadband-excitation",
        {"pulse.duration": "600 us", "pulse.samples": 1200, "optimizer.goal": 3e-3} | band(20, 120),
    ),
    "`broadband-rotation` by 90°, over 15 kHz in 600 µs": (
        "broadband-rotation",
        {"pulse.duration": "600 us", "pulse.samples": 1000, "target.gate": "RX(pi/2)"} | band(7.5, 60),
    ),
    "`crotonic-cnot` on C3 and C4, in 30 ms": (
        "crotonic-cnot",
        {"pulse.duration": "30 ms", "pulse.samples": 3000, "target.on": ["C3", "C4"]}
        | {"target.others": {"C1": "spectator", "C2": "spectator"}},
    ),
    "A CNOT on three carbons like alanine's": (
        "crotonic-cnot",
        {"system.levels": {"C1": 2, "C2": 2, "C3": 2}, "system.hamiltonian": ALANINE}
        | {"target.others": {"C3": "spectator"}, "optimizer.goal": 1e-3},
    ),
    "`coupler-cz-noisy` with other frequencies, in 45 ns": (
        "coupler-cz-noisy",
        {"pulse.duration": "45 ns", "parameters.w1": "4.21 GHz", "parameters.wc": "5.35 GHz"}
        | {"parameters.g1c": "85 MHz", "parameters.g2c": "80 MHz", "parameters.a1": "-250 MHz"},
    ),
    "`flux-cz-noisy` with J = 11 MHz, in 50 ns": (
        "flux-cz-noisy",
        {"pulse.duration": "50 ns", "parameters.J": "11 MHz", "parameters.top": "6.7 GHz", "optimizer.goal": 6e-3},
    ),
    "`spectator-cnot` with other frequencies, in 320 ns": (
        "spectator-cnot",
        {"pulse.duration": "320 ns", "parameters.w1": "4970 MHz", "parameters.w3": "5060 MHz"},
    ),
    "`rydberg-ghz` with V = 32 MHz, in 1 µs": (
        "rydberg-ghz",
        {"pulse.duration": "1 us", "pulse.samples": 125, "parameters.V": "32 MHz", "parameters.edge": "5 MHz"},
    ),
}
PEER_SECONDS = (10, 60)


def search_row(title, name, overrides, seeds):
    """The compiled evaluator's scores. The part `command` has those of QuTiP's replay."""
    experiment, seconds = example(name, overrides), []
    limit = 180 if name == "rydberg-ghz" else 60
    for seed in seeds:
        settings = replace(experiment.optimizer, seed=seed, max_time=limit, finishes=False)
        progress = finished_search(experiment.problem, settings).progress
        seconds.append(progress.seconds_to_goal or math.inf)
        print(f"{title}, seed {seed}: {progress.infidelity:.2e} in {progress.seconds:.1f} s", file=sys.stderr)
    reached = f"{np.isfinite(seconds).sum()} of {len(seeds)}"
    times = (figure(each) if each < math.inf else f"over {limit}" for each in (np.median(seconds), max(seconds)))
    return title, f"{experiment.optimizer.goal:.3g}", reached, *times


def command_row(name):
    result, whole, megabytes = whole_command(EXPERIMENTS / f"{name}.toml", 1)
    seconds = result["seconds_to_goal"], result["search_seconds"], whole - result["search_seconds"], whole
    cells = ("–" if each is None else figure(each) for each in seconds)
    return f"`{name}`", f"{result['infidelity']:.2e}", *cells, figure(megabytes)


def peer_infidelities(name, experiment, seed):
    """The peer's best after each of PEER_SECONDS. QuTiP confirms the last."""
    race = Race(0, PEER_SECONDS[-1], seed)
    with threadpool_limits(1):
        phase_grape.prepare(name, experiment)(race)
    assert math.isclose(
        QutipEvaluator(experiment.problem).score(race.samples).infidelity, race.infidelity, rel_tol=1e-5
    )
    return [min(cost for moment, cost in race.trace if moment <= limit) for limit in PEER_SECONDS]


def seconds_to(experiment, infidelity, seed):
    """With the set-up, on one core as the peer has."""
    settings = replace(experiment.optimizer, seed=seed, goal=infidelity, max_time=PEER_SECONDS[-1], finishes=False)
    began = time.perf_counter()
    reached = finished_search(experiment.problem, settings, workers=1).progress.stop_reason == "goal"
    return time.perf_counter() - began if reached else math.inf


def grape_rows(name, seeds):
    experiment = example(name)
    with ThreadPool(1) as pool:  # kernels are loaded before the clock starts
        Search(experiment.problem, replace(experiment.optimizer, seed=0), pool).step()
    marks = np.median([peer_infidelities(name, experiment, seed) for seed in seeds], axis=0)
    for limit, infidelity in zip(PEER_SECONDS, marks, strict=True):
        own = np.median([seconds_to(experiment, infidelity, seed) for seed in seeds])
        yield f"`{name}`", f"{limit} s", f"{infidelity:.2e}", f"{figure(own)} s", f"{figure(limit / own)}×"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["search", "variants", "command", "grape"])
    parser.add_argument("--problems", nargs="+", default=PROBLEMS, metavar="NAME")
    parser.add_argument("--seeds", type=int, help="five by default, and three beside GRAPE")
    options = parser.parse_args()
    names, seeds = options.problems, range(1, (options.seeds or (3 if options.part == "grape" else 5)) + 1)
    if options.part == "command":
        header = ["Problem", "Infidelity", "To the goal, s", "Search, s", "All else, s", "Command, s", "Memory, MB"]
        rows = map(command_row, names)
    elif options.part == "grape":
        header = ["Problem", "GRAPE after", "Its infidelity", "qcde gets there in", "GRAPE ÷ qcde"]
        rows = (row for name in names if name.startswith("broadband") for row in grape_rows(name, seeds))
    else:
        cases = VARIANTS if options.part == "variants" else {f"`{name}`": (name, {}) for name in names}
        header = ["Problem", "Goal", "Seeds that reach it", "Median seconds", "Most seconds"]
        rows = (search_row(title, name, changes, seeds) for title, (name, changes) in cases.items() if name in names)
    print_table(machine(), header, rows)


if __name__ == "__main__":
    main()
