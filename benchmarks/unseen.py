"""Problems that are not among the examples, on default settings, from command to prompt.

python benchmarks/unseen.py held-out             # those on which nothing was tuned; about four minutes
python benchmarks/unseen.py papers --seeds 5     # restated from papers, and hard; over half an hour

The held-out problems and their goals were written before the search first ran on them. Whoever changes the search
because of one of them moves it to `papers`, and writes another.
"""

import argparse

import numpy as np
from common import PROBLEMS, figure, machine, print_table, whole_command


def row(path, seeds, limit):
    results, wholes, megabytes = zip(*(whole_command(path, seed, limit) for seed in seeds), strict=True)
    seconds = [each["seconds_to_goal"] or np.inf for each in results]
    middle = np.median(seconds)
    return (
        f"`{path.stem}`",
        f"{results[0]['goal']:.2g}",
        f"{np.isfinite(seconds).sum()} of {len(seeds)}",
        f"{np.median([each['infidelity'] for each in results]):.2e}",
        figure(middle) if middle < np.inf else f"over {limit:g}",
        figure(np.median(wholes)),
        figure(max(megabytes)),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("set", choices=["held-out", "papers"])
    parser.add_argument("--problems", nargs="+", metavar="NAME")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=float, default=60, help="seconds of search")
    options = parser.parse_args()
    paths = sorted((PROBLEMS / options.set).glob("*.toml"))
    paths = [each for each in paths if each.stem in (options.problems or [each.stem])]
    header = ["Problem", "Goal", "Seeds that reach it", "Infidelity", "To the goal, s", "Command, s", "Memory, MB"]
    rows = (row(path, range(1, options.seeds + 1), options.limit) for path in paths)
    print_table(f"{machine()} Medians.", header, rows)


if __name__ == "__main__":
    main()
