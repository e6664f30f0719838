"""What a bound that never binds, and a small term of the user's, add to the time to the goal of `spectator-cnot`."""

import statistics
import sys

from common import example, finished_search, machine, print_table

import qcde
from qcde.experiment.loading import with_terms


def net_area(pulses):
    return 1e-7 * abs(pulses["d1"].mean()) ** 2


def seconds(experiment, seed):
    seeded = qcde.load(experiment, {"optimizer.seed": seed, "optimizer.prefer": "first", "optimizer.max_time": 120})
    progress = finished_search(seeded.problem, seeded.optimizer).progress
    return progress.seconds if progress.stop_reason == "goal" else float("inf")


def rows(seeds):
    plain = example("spectator-cnot")
    versions = {
        "nothing": plain,
        "`[[avoid]]`": qcde.load(plain, {"avoid": [{"operator": "proj(q1,3)", "max_mean": 0.5}]}),
        "a term with no gradient": with_terms(plain, [net_area]),
    }
    first = None
    for name, experiment in versions.items():
        median = statistics.median(seconds(experiment, seed) for seed in seeds)
        first = first or median
        yield name, f"{median:.1f} s", f"{median / first:.2f}"


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 3
    print_table(machine(), ("With", "Search", "Ratio"), rows(range(1, count + 1)))
