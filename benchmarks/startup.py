"""How long a user waits, from command to prompt. Run: python benchmarks/startup.py

Warm times are divided by that of importing QuTiP, which no program built on it can beat. First runs start with an
empty cache of kernels. It takes about a minute, and needs an idle machine.
"""

import argparse
import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import ROOT, machine, print_table


def install(folder):
    """A copy of the checkout, with bytecode as pip leaves it, and with no compiled kernel."""
    for part in ("qcde", "experiments"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder / "qcde", quiet=1)
    return folder


def seconds(arguments, folder, cache, compiles=False):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / f"kernels-{cache}"), "PYTHONPATH": str(folder)}
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    taken = time.perf_counter() - start
    if done.returncode or ("Compiling" in done.stderr) != compiles:
        sys.exit(f"{' '.join(arguments)} failed, or should {'' if compiles else 'not '}have compiled:\n{done.stderr}")
    return taken


def optimize(name):
    return ["-m", "qcde", "optimize", f"experiments/{name}.toml", "--seed", "1"]


def first_runs(now):
    for name in ("transmon-x", "transmon-ccz"):
        yield f"`{name}`", f"{seconds(optimize(name), now, name, compiles=True):.1f}"


def warm_runs(now, repeats):
    commands = {
        '`python -c "import qutip"`': ["-c", "import qutip"],
        "`qcde --help`": ["-m", "qcde", "--help"],
        "`qcde optimize` on `transmon-x`": optimize("transmon-x"),
        "The same with `--no-report`": [*optimize("transmon-x"), "--no-report"],
    }
    # They take turns, so that a slow spell of the machine falls on all of them.
    rounds = [[seconds(arguments, now, "transmon-x") for arguments in commands.values()] for _ in range(repeats)]
    medians = [statistics.median(each) for each in zip(*rounds, strict=True)]
    for what, median in zip(commands, medians, strict=True):
        yield what, f"{median:.2f}", f"{median / medians[0]:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="of each warm command")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        now = install(Path(folder))
        seconds(["-c", "import qutip, numba"], now, "")  # reads the libraries from disk, and lists the fonts
        print_table(
            f"{machine()} One run each, with an empty cache of kernels.",
            ["First run ever", "Seconds"],
            list(first_runs(now)),
        )
        print_table(
            f"Medians of {options.repeats} runs.",
            ["With a warm cache", "Seconds", "Ratio to the import"],
            list(warm_runs(now, options.repeats)),
        )


if __name__ == "__main__":
    main()
