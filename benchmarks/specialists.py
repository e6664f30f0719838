"""qcde beside geope, rydopt, krotov and qutip-qoc, each on its own problems and as its own example runs it.

python benchmarks/specialists.py               # about three minutes, once the environments are there
python benchmarks/specialists.py --seeds 3 --problems geope-qft4

They need versions of NumPy, JAX and QuTiP that exclude each other, so the first run installs each into an environment
of its own. A specialist's search includes its compiling, which it repeats in every process. qcde's kernels are cached.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import PROBLEMS, ROOT, figure, machine, print_table, whole_command
from contenders import specialists

VERSIONS = {"geope": "0.0.5", "rydopt": "0.4.0", "krotov": "1.3.0", "qutip-qoc": "0.2.0"}


def python_with(package, environments):
    folder = environments / package
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", f"{package}=={VERSIONS[package]}"], check=True)
    return python


def timed(*command):
    began = time.perf_counter()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return time.perf_counter() - began, output


def peer_run(python, name, seed):
    """The seconds to the goal, which are infinite if it was missed, and those of the command."""
    whole, output = timed(python, "-P", specialists.__file__, name, str(seed))
    outcome = json.loads(output.splitlines()[-1])
    return outcome["seconds"] if outcome["reached"] else np.inf, whole


def own_run(name, seed):
    result, whole, _ = whole_command(PROBLEMS / "specialists" / f"{name}.toml", seed)
    return result["seconds_to_goal"] or np.inf, result["search_seconds"], whole


def row(name, options):
    seeds = range(1, options.seeds + 1)
    to_goal, search, whole = np.median([own_run(name, seed) for seed in seeds], axis=0)
    own = f"`{name}`", figure(to_goal), figure(search), figure(whole)
    if name not in specialists.SPECIALISTS:
        return *own, *"–" * 5
    package = specialists.SPECIALISTS[name][0]
    python = python_with(package, options.environments)
    peer, peer_whole = np.median([peer_run(python, name, seed) for seed in seeds], axis=0)
    ratios = (f"{figure(each)}×" for each in (peer / to_goal, peer_whole / whole))
    return *own, f"{package} {VERSIONS[package]}", figure(peer), figure(peer_whole), *ratios


def main():
    names = sorted(path.stem for path in (PROBLEMS / "specialists").glob("*.toml"))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--problems", nargs="+", choices=names, default=list(specialists.SPECIALISTS), metavar="NAME")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--environments", type=Path, default=ROOT / "runs" / "benchmarks" / "environments")
    options = parser.parse_args()
    importing = np.median([timed(sys.executable, "-c", "import qutip")[0] for _ in range(3)])
    title = f"{machine()} Median seconds. The import of QuTiP takes {figure(importing)}."
    header = ["Problem", "qcde to the goal", "With smoothing", "Command"]
    header += ["Specialist", "Its search", "Its command", "Searches ÷", "Commands ÷"]
    print_table(title, header, (row(name, options) for name in options.problems))


if __name__ == "__main__":
    main()
