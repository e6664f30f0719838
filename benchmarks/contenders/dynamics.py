"""The problem in a .npz file of `circuits.py`, solved by qiskit-dynamics. The answer replaces the file."""

import sys
import time

import numpy as np
from qiskit_dynamics import DiscreteSignal, Solver
from scipy import sparse

with np.load(sys.argv[1]) as file:
    problem = dict(file)
times = problem["times"]
dt = times[-1] / (len(times) - 1)
assert np.allclose(np.diff(times), dt), "a DiscreteSignal needs even samples"

start = time.process_time()
operators = []
signals = []
for raising, detuning, values in zip(problem["raising"], problem["detunings"], problem["values"], strict=True):
    # A signal is the real part of samples times exp(2πi·f·t), so a tone takes one for each quadrature.
    operators += [sparse.csr_matrix(raising + raising.T), sparse.csr_matrix(1j * (raising - raising.T))]
    signals += [DiscreteSignal(dt, each, carrier_freq=-detuning / (2 * np.pi)) for each in (values, -1j * values)]
energies = problem["drift"].diagonal()
solver = Solver(
    static_hamiltonian=sparse.csr_matrix(problem["drift"]),
    hamiltonian_operators=operators,
    rotating_frame=energies,
    array_library="scipy_sparse",
)
first = np.eye(len(energies), dtype=complex)[0]
solved = solver.solve([0, times[-1]], first, signals, method="RK4", max_dt=dt / 8)
final = np.exp(-1j * energies * times[-1]) * solved.y[-1]
np.savez(sys.argv[1], final=final, seconds=time.process_time() - start)
