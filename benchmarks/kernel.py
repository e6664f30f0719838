"""The scoring kernel's arithmetic rate beside that of BLAS, and the width of the vectors in its assembly.

python benchmarks/kernel.py    # about half a minute, most of it compiling
"""

import os
import re
import tempfile
import time
from collections import Counter

CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = CACHE.name  # a kernel that comes from the cache has no assembly to show

import numpy as np  # noqa: E402
from common import example, figure, machine, print_table  # noqa: E402
from threadpoolctl import threadpool_limits  # noqa: E402

from qcde.evaluation.fast.accuracy import probe_pulses  # noqa: E402
from qcde.evaluation.fast.jacobian import Jacobian  # noqa: E402
from qcde.evaluation.fast.kernels import chebyshev, tangents  # noqa: E402
from qcde.evaluation.fast.kernels.unrolled import unrolled_assembly  # noqa: E402
from qcde.evaluation.fast.propagators.series import fixed_pattern  # noqa: E402
from qcde.evaluation.fast.scoring import FastEvaluator  # noqa: E402

PROBLEMS = ["transmon-x", "ising-cnot", "ising-qft3", "ising-qft4", "transmon-ccz", "cavity-fock"]
PULSES, MATRIX_SIZE = 256, 1200


def least_seconds(work, turns=30):
    seconds = []
    for _ in range(turns):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def peak_flops():
    """Of BLAS on a large product of matrices, which comes close to the peak with any width of registers."""
    matrix = np.ones((MATRIX_SIZE, MATRIX_SIZE))
    with threadpool_limits(1):
        return 2 * MATRIX_SIZE**3 / least_seconds(lambda: matrix @ matrix)


def kernel_row(name, peak):
    """Only the products that a typical step needs count as work, and not building H or bounding its spectrum."""
    problem = example(name).problem
    simulator = FastEvaluator(problem).simulator
    # Every group of lanes holds the same eight pulses, and so does the same work.
    weights = simulator.weights(np.tile(probe_pulses(problem, 8), (PULSES // 8, 1, 1)))[0]
    flops = 0
    for block, propagator in zip(simulator.system.blocks, simulator.series_propagators, strict=True):
        each_entry = 4 if np.iscomplexobj(block.operators.values) else 2
        off_diagonal = len(block.operators.slot_columns) - block.size
        products = propagator.products * simulator.steps * block.columns
        flops += 2 * products * (each_entry * off_diagonal + 4 * block.size)
    seconds = least_seconds(lambda: simulator.evolve(weights)) / PULSES
    return f"`{name}`", figure(seconds * 1e6), figure(flops / seconds / 1e9), f"{flops / seconds / peak:.0%}"


def widths(assembly):
    registers = Counter(re.findall(r"vfn?m(?:add|sub)\d+p[sd]\s.*%([xyz]mm)\d+", assembly))
    return [registers[name] for name in ("zmm", "ymm", "xmm")]


def assembly_rows():
    problem = example("ising-cnot").problem
    simulator = FastEvaluator(problem).simulator
    Jacobian(simulator, np.float32)(probe_pulses(problem, 1), np.ones((1, 1)))
    simulator.evolve(simulator.weights(probe_pulses(problem, 1))[0])
    yield "Series written out for `ising-cnot`", *widths(unrolled_assembly(fixed_pattern(simulator.system.blocks[0])))
    for label, kernel in (("General series", chebyshev.propagate), ("Jacobian", tangents._evolve)):
        yield label, *widths(kernel.inspect_asm(kernel.signatures[0]))


def main():
    print(machine())
    peak = peak_flops()
    header = ["Problem", "µs a pulse", "GFLOP/s", "Share of BLAS"]
    print_table(
        f"BLAS reaches {figure(peak / 1e9)} GFLOP/s on one core",
        header,
        [kernel_row(name, peak) for name in PROBLEMS],
    )
    print_table(
        "Packed multiply-adds in the assembly",
        ["Kernel", "512 bits", "256 bits", "128 bits"],
        assembly_rows(),
    )


if __name__ == "__main__":
    main()
