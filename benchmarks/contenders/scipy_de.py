"""SciPy's `differential_evolution` over a QuTiP cost, with a process on each core.

It borrows qcde's map from a box to the pulses that keep every limit, so it can state every problem. The cost
is one QuTiP `expm` a sample where that is exact, and else QuTiP's solver. SciPy's default of 15 members a
dimension would not finish one generation in the time, so it has a few dozen. Its polish, L-BFGS-B by finite
differences, does most of the good, so that comes early.
"""

import multiprocessing
from functools import cache, partial

import numpy as np
from common import example, plain_qutip_cost
from scipy.optimize import Bounds, differential_evolution, minimize
from threadpoolctl import threadpool_limits

from contenders.tuning import tuning_for
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.pulses.space import PulseSpace
from qcde.search.parallel.pool import available_cores

MEMBERS, GENERATIONS = 16, 3


def prepare(name, experiment):
    space, tuning, cores = _cost(name)[0], tuning_for(name), available_cores()
    processes, bounds = _processes(cores), Bounds(-np.ones(space.size), np.ones(space.size))
    processes.map(partial(_load_together, name), range(cores), chunksize=1)

    def run(race):
        def noted(x, infidelity):
            race.report(infidelity, lambda: space.decode(x[None])[0])
            return infidelity

        def spread(_, vectors):
            """A few at a time, so that the clock is read, and nothing is left running when it stops."""
            vectors, costs = list(vectors), []
            for first in range(0, len(vectors), 4 * cores):
                some = vectors[first : first + 4 * cores]
                costs += map(noted, some, processes.map(partial(_infidelity, name), some, chunksize=4))
            return costs

        def attempt():
            widths = np.where(space.is_amplitude, tuning.scale, 1)
            options = {"maxcor": tuning.memory, "ftol": 1e-11, "gtol": 1e-8, "workers": spread}
            differential_evolution(
                lambda x: noted(x, _infidelity(name, x)),
                bounds,
                init=widths * race.rng.uniform(-1, 1, (MEMBERS, space.size)),
                maxiter=GENERATIONS,
                updating="deferred",
                workers=spread,
                polish=partial(minimize, method="L-BFGS-B", options=options),
                rng=race.rng,
            )

        race.repeat(attempt, MEMBERS * GENERATIONS + tuning.patience * (space.size + 1))

    return run


@cache
def _processes(cores):
    context = multiprocessing.get_context("spawn")  # a fork would copy JAX's threads' locks
    return context.Pool(cores, _start_process, (context.Barrier(cores),))


def _start_process(barrier):
    global _everyone
    _everyone = barrier
    threadpool_limits(1)


def _load_together(name, _):
    """The barrier makes each process take one of these tasks."""
    _infidelity(name, _cost(name)[0].rest)
    _everyone.wait()


def _infidelity(name, x):
    space, cost = _cost(name)
    return cost(space.decode(x[None])[0])


@cache
def _cost(name):
    problem = example(name).problem
    space, model = PulseSpace(problem.controls, problem.grid), problem.members[0].model
    stepwise = not any(term.coefficient.variables & problem.schedule().varying for term in model.hamiltonian)
    if stepwise and len(problem.members) == 1 and not (model.collapse or model.loss or problem.grid.padding):
        return space, plain_qutip_cost(problem)
    return space, lambda samples: QutipEvaluator(problem).score(samples).infidelity
