"""Whole chips, from command to prompt, on default settings.

python benchmarks/chips.py manila    # the example, and then again after a drift; about three minutes
python benchmarks/chips.py growth    # one-qubit gates on made-up chips of 27 and 270 qubits; about eight minutes
python benchmarks/chips.py kolkata   # 27 qubits and 82 gates; about a quarter of an hour
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from common import EXPERIMENTS, ROOT, figure, machine, print_table

HEADER = ["Chip", "Gates", "At their goals", "Searched", "Searches, s", "Whole command, s", "Memory, MB"]
DRIFTS = {"q0 drifts by 0.2 MHz": "4962.556 MHz", "q0 drifts by 3 MHz": "4965.356 MHz"}


def run(title, path, out, *flags):
    """The memory is the peak of the sum over all the command's processes."""
    command = [sys.executable, "-m", "qcde", "optimize", path, "--seed", "1", "--out", out, *flags]
    began = time.perf_counter()
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    memory = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            memory = max(memory, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        time.sleep(0.2)
    seconds = time.perf_counter() - began
    gates = json.loads((out / "gates.json").read_text())["gates"]
    for gate in gates:
        if not gate["goal_reached"]:
            print(
                f"{title}, {gate['name']}: {gate['infidelity'] or gate['error']}", *gate["advice"][:1], file=sys.stderr
            )
    counts = [len(gates), *(sum(bool(gate[key]) for gate in gates) for key in ("goal_reached", "searched"))]
    searches = sum(gate["search_seconds"] or 0 for gate in gates)
    return [title, *counts, figure(searches), figure(seconds), figure(memory / 2**20)]


def manila(folder):
    path = EXPERIMENTS / "manila.toml"
    yield run("`manila`", path, folder / "first")
    for index, (title, frequency) in enumerate(DRIFTS.items()):
        drift = ("--set", f"parameters.f_q0={frequency}")
        yield run(f"{title}, with `--start`", path, folder / f"again-{index}", "--start", folder / "first", *drift)


def made_up_chip(folder, count):
    """A heavy-hexagon lattice in rows of 15 qubits, in which three bands of frequencies keep neighbours apart."""
    rng = np.random.default_rng(count)
    links = [(k, k + 1) for k in range(count - 1) if k % 15 != 14]
    links += [(k, k + 15) for k in range(count - 15) if k % 15 % 4 == 2 * (k // 15 % 2)]
    bands = [(k % 15 + k // 15) % 3 for k in range(count)]
    qubits = (
        f"q{k},{4880 + 100 * bands[k] + rng.uniform(-10, 10):.3f},{rng.uniform(-347, -339):.3f},120,80"
        for k in range(count)
    )
    (folder / "manila-qubits.csv").write_text("\n".join(["q,f [MHz],alpha [MHz],T1 [us],T2 [us]", *qubits]))
    rows = (f"q{first},q{second},{rng.uniform(1.4, 1.7):.4f}" for first, second in links)
    (folder / "manila-links.csv").write_text("\n".join(["c,d,J [MHz]", *rows]))
    return shutil.copy(EXPERIMENTS / "manila.toml", folder / "made-up.toml")


def growth(folder):
    for count in (27, 270):
        yield run(f"{count} made-up qubits, SX", made_up_chip(folder, count), folder / f"run-{count}", "--only", "sx")


def kolkata(folder):
    yield run("`kolkata`", ROOT / "benchmarks" / "kolkata" / "kolkata.toml", folder / "kolkata")


def main():
    parts = {"manila": manila, "growth": growth, "kolkata": kolkata}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="?", choices=parts, default="manila")
    parser.add_argument("--keep", type=Path, help="a new folder in which the runs are left")
    arguments = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        print_table("Whole chips", HEADER, parts[arguments.part](folder))


if __name__ == "__main__":
    main()
