"""One specialist on one of its own problems, with the settings of its own example.

It runs in the specialist's environment, which has no qcde: `python specialists.py NAME SEED`. The last line of its
output holds the seconds of its search, with its compiling, and whether it has reached the goal by its own measure.
"""

import json
import sys
import time
from functools import partial

import numpy as np

PAIRS_OF_THREE = {(1, 2): 1.0, (1, 3): 1.0, (2, 3): 1.0}
PAIRS_OF_FOUR = {(1, 2): 1.0, (1, 3): 1.0, (1, 4): 1 / 8, (2, 3): 1 / 8, (2, 4): 1.0, (3, 4): 1.0}


def geope_gate(couplings, steps, seed):
    import jax

    jax.config.update("jax_enable_x64", True)
    import geope
    from geope import utils

    qubits = max(map(max, couplings))
    target = utils.multicontrol_unitary(np.array([[0, 1], [1, 0j]]), 2) if qubits == 3 else utils.qft_unitary(qubits)

    def search():
        parameters = geope.Parameters(
            basis=utils.construct_full_pauli_basis(qubits),
            control={qubit: ["x", "z"] for qubit in range(1, qubits + 1)},
            drift={pair: ["zz"] for pair in couplings},
            drift_values={pair: {"zz": value} for pair, value in couplings.items()},
            target=target,
            piecewise_steps=steps,
            seed=seed,
        )
        return geope.Geope(parameters).optimize().fidelity >= 1 - 1e-7

    return search


def rydopt_cz(seed):
    import rydopt

    gate = rydopt.gates.TwoQubitGate(phi=None, theta=np.pi, Vnn=float("inf"), decay=0.0)
    pulses = rydopt.pulses
    ansatz = pulses.SinglePhotonPulseAnsatz(detuning_ansatz=pulses.Const(), phase_ansatz=pulses.SinCrab(2))
    guess = pulses.PulseParams(duration=7.0, detuning_params=[0.0], phase_params=[0.0, 0.0])
    return lambda: rydopt.optimization.optimize(gate, ansatz, guess, tol=1e-10).infidelity <= 1e-10


def krotov_transmon(seed):
    import krotov
    import qutip

    def guess(t, args):
        return 4 * np.exp(-40 * (t / 10 - 0.5) ** 2)

    charges = np.arange(-8, 9)
    drift = qutip.Qobj(np.diag(4 * 0.386 * charges**2) - 17.37 / 2 * (np.eye(17, k=1) + np.eye(17, k=-1)))
    hamiltonian = [drift, [qutip.Qobj(np.diag(-2 * charges)), guess]]
    objectives = krotov.gate_objectives(list(drift.eigenstates()[1][:2]), qutip.sigmax(), hamiltonian)
    shape = partial(krotov.shapes.flattop, t_start=0, t_stop=10, t_rise=0.5, func="sinsq")

    def search():
        result = krotov.optimize_pulses(
            objectives,
            {guess: {"lambda_a": 1, "update_shape": shape}},
            np.linspace(0, 10, 1000),
            propagator=krotov.propagators.expm,
            chi_constructor=krotov.functionals.chis_re,
            info_hook=krotov.functionals.J_T_re,
            check_convergence=krotov.convergence.value_below(1e-3),
            iter_stop=100,
        )
        return result.info_vals[-1] < 1e-3

    return search


def qoc_hadamard(seed):
    import qutip
    from qutip_qoc import Objective, optimize_pulses

    def sine(t, c):
        return c[0] * np.sin(c[1] * t)

    def slope(t, c, index):
        return (np.sin(c[1] * t), c[0] * t * np.cos(c[1] * t), c[0] * c[1] * np.cos(c[1] * t))[index]

    paulis = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    hamiltonian = [0.05 * qutip.sigmaz(), *([each, sine, {"grad": slope}] for each in paulis)]
    objective = Objective(qutip.qeye(2), hamiltonian, qutip.gates.hadamard_transform())
    controls = {name: {"guess": [1, 1], "bounds": [(-1, 1), (0, 2 * np.pi)]} for name in "xyz"}
    times = np.linspace(0, np.pi / 2, 250)
    return lambda: optimize_pulses(objective, controls, times, {"alg": "GOAT", "fid_err_targ": 1e-3}).infidelity < 1e-3


SPECIALISTS = {
    "geope-toffoli3": ("geope", partial(geope_gate, PAIRS_OF_THREE, 20)),
    "geope-qft4": ("geope", partial(geope_gate, PAIRS_OF_FOUR, 40)),
    "rydopt-cz": ("rydopt", rydopt_cz),
    "krotov-transmon": ("krotov", krotov_transmon),
    "qoc-hadamard": ("qutip-qoc", qoc_hadamard),
}
"""By the name of the problem, the package and what prepares its search."""

if __name__ == "__main__":
    search = SPECIALISTS[sys.argv[1]][1](int(sys.argv[2]))
    began = time.perf_counter()
    reached = bool(search())
    print("\n" + json.dumps({"seconds": time.perf_counter() - began, "reached": reached}))
