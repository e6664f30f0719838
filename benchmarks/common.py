"""What the benchmarks share."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np

import qcde
from qcde.physics.targets.gate import score_gates
from qcde.pulses.control import channel_names
from qcde.search.parallel.pool import ThreadPool, available_cores
from qcde.search.search import Search

ROOT = Path(__file__).resolve().parent.parent
EXPERIMENTS = ROOT / "experiments"
PROBLEMS = ROOT / "benchmarks" / "problems"
PLAIN_DE = {"optimizer.method": "rand/1/bin", "optimizer.population": 256, "optimizer.polish": False}


def example(name, overrides=()):
    return qcde.load(EXPERIMENTS / f"{name}.toml", overrides)


def loaded(case, overrides=()):
    """An example or one of `benchmarks/problems` by its name, which @ and another duration may follow."""
    name, _, duration = case.partition("@")
    overrides = dict(overrides)
    if duration:
        overrides["pulse.duration"] = duration if " " in duration else float(duration)
    return qcde.load(next(PROBLEMS.glob(f"*/{name}.toml"), EXPERIMENTS / f"{name}.toml"), overrides)


def known_problems():
    """The examples that have a pulse with a known score."""
    names = json.loads((ROOT / "tests" / "known" / "expected.json").read_text())
    return [name for name in names if (EXPERIMENTS / f"{name}.toml").exists()]


def processor():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return name[1] if name else platform.processor()


def machine(*packages):
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "qutip", *packages))
    software = f"Python {platform.python_version()}, qcde {qcde.__version__}, {versions}"
    return f"{processor()}, cores in use: {available_cores()}. {software}."


def finished_search(problem, settings, workers=None, announce=lambda _: None):
    with ThreadPool(workers) as pool:
        return run_to_end(Search(problem, settings, pool, announce=announce))


def whole_command(path, seed, limit=None):
    """`qcde optimize` in a process of its own: its `result.json`, its seconds and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run")
        command = [sys.executable, "-m", "qcde", "optimize", path, "--seed", str(seed), "--out", out]
        command += ["--set", f"optimizer.max_time={limit}"] if limit else []
        began = time.perf_counter()
        usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0)[2]
        seconds = time.perf_counter() - began
        return json.loads((out / "result.json").read_text()), seconds, usage.ru_maxrss / 1024


def run_to_end(search):
    search.step()
    while search.progress.stop_reason is None:
        search.step()
    return search


def plain_qutip_cost(problem):
    """A pulse's infidelity by one QuTiP `expm` a sample, for one closed system with a stepwise H."""
    (member,) = problem.members
    target, names = member.target, channel_names(problem.controls)
    # Dense operators are faster here than QuTiP's usual sparse ones.
    terms = [(term.coefficient, term.operator.to("dense")) for term in member.model.hamiltonian]
    drift = sum(factor.evaluate({}) * operator for factor, operator in terms if not factor.variables)

    def infidelity(samples):
        values, evolution = dict(zip(names, samples, strict=True)), 1
        driven = [(factor.evaluate(values), operator) for factor, operator in terms if factor.variables]
        for k in range(problem.grid.samples):
            hamiltonian = sum((weights[k] * operator for weights, operator in driven), start=drift)
            evolution = (-1j * problem.grid.dt * hamiltonian).expm() * evolution
        kept = target.outputs[:, 0].conj().T @ evolution.full() @ target.inputs[:, 0]
        if target.gate is None:
            return max(1 - np.mean(abs(np.diag(kept)) ** 2), 0.0)
        return score_gates(problem, kept[None, None]).infidelity

    return infidelity


def print_table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def figure(value):
    """Two or three significant digits, without an exponent."""
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}".rstrip(".")
