"""How long a user waits, from command to prompt. Run: python benchmarks/startup.py

Warm times are divided by that of importing QuTiP, which no program built on it can beat. First runs start with an
empty cache of kernels. It takes about a minute, and needs an idle machine.

With `--problems specialists` or `--problems papers` it times the whole command on those of benchmarks/problems instead.
"""

import argparse
import compileall
import json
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


def whole_commands(paths, max_time):
    """Each is run twice, and the second is timed, with the kernels in the cache."""

    def timed(*arguments):
        start = time.perf_counter()
        done = subprocess.run([sys.executable, *map(str, arguments)], cwd=ROOT, capture_output=True, text=True)
        return time.perf_counter() - start, done.stdout

    compileall.compile_dir(ROOT / "qcde", quiet=1)
    importing = statistics.median(timed("-c", "import qutip")[0] for _ in range(3))
    for path in paths:
        with tempfile.TemporaryDirectory() as folder:
            command = ["-m", "qcde", "optimize", path, "--seed", 1, "--out", folder, "--force", "--json", "--set"]
            timed(*command, "optimizer.max_time=1", "--no-report")
            taken, printed = timed(*command, f"optimizer.max_time={max_time}")
        result = json.loads(printed)
        to_goal = result["seconds_to_goal"]
        ratio = "–" if to_goal is None else f"{taken / (1.5 * importing + 2 * to_goal):.2f}"
        search = result["search_seconds"]
        yield f"`{path.stem}`", f"{search:.2f}", f"{taken - search:.2f}", f"{taken:.2f}", ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="of each warm command")
    parser.add_argument("--problems", choices=["specialists", "papers"])
    parser.add_argument("--only", nargs="*", default=[], help="names of those problems")
    parser.add_argument("--max-time", type=float, default=10, help="of each search of those problems")
    options = parser.parse_args()
    if options.problems:
        paths = sorted((ROOT / "benchmarks" / "problems" / options.problems).glob("*.toml"))
        rows = whole_commands(
            [path for path in paths if path.stem in options.only or not options.only], options.max_time
        )
        header = [
            "Problem",
            "Search",
            "All else",
            "Whole command",
            "Over 1.5 imports of QuTiP and twice the time to the goal",
        ]
        print_table(f"{machine()} In seconds.", header, list(rows))
        return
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
