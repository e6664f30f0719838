"""A pulse from a family of gates, beside a search for that one gate. Run: python benchmarks/families.py

It takes about a minute. Each family is scored again at random values, by QuTiP and with the best corrections.
"""

import subprocess
import sys
import tempfile
import time
import timeit

import numpy as np
from common import ROOT, machine, print_table

import qcde

CASES = {
    "`rx-family`": ("rx-family", []),
    "`cphase-family`": ("cphase-family", []),
    "`rx-family`, and alpha from −260 to −180 MHz": ("rx-family", ['family.alpha=["-260 MHz", "-180 MHz"]']),
}
RANDOM_VALUES = 100


def optimized(name, changes, folder):
    flags = [word for change in changes for word in ("--set", change)]
    command = ["-m", "qcde", "optimize", ROOT / "experiments" / f"{name}.toml", "--seed", "1", "--out", folder, *flags]
    start = time.perf_counter()
    subprocess.run([sys.executable, *command], check=True, capture_output=True)
    return time.perf_counter() - start, qcde.open_run(folder)


def single_gate(experiment, values):
    units = experiment.units.parameters
    changes = {f"parameters.{name}": f"{value!r} {units[name]}" for name, value in values.items()}
    return qcde.load(experiment, {**changes, "family": None})


def row(title, name, changes):
    with tempfile.TemporaryDirectory() as folder:
        command, result = optimized(name, changes, f"{folder}/run")
    rng = np.random.default_rng(1)
    ranges = result.experiment.family
    points = [{name: rng.uniform(*ends) for name, ends in ranges.items()} for _ in range(RANDOM_VALUES)]
    worst = max(
        qcde.verify(single_gate(result.experiment, each), result.at(**each).pulses).infidelity for each in points
    )
    interpolation = min(timeit.repeat(lambda: result.at(**points[0]), number=100, repeat=5)) / 100
    search = qcde.optimize(single_gate(result.experiment, points[0]), seed=1).summary["search_seconds"]
    figures = [f"{result.infidelity:.1e}", f"{worst:.1e}", f"{result.summary['search_seconds']:.1f}", f"{command:.1f}"]
    return title, *figures, f"{1e3 * interpolation:.2f}", f"{search / interpolation:,.0f}×"


if __name__ == "__main__":
    header = [
        "Family",
        "Infidelity",
        f"Worst of {RANDOM_VALUES} others",
        "Search, s",
        "Command, s",
        "`at`, ms",
        "One search ÷ `at`",
    ]
    print_table(machine(), header, [row(title, *case) for title, case in CASES.items()])
