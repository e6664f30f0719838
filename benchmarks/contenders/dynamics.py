"""The problem in a .npz file of `circuits.py`, solved by qiskit-dynamics. The answer replaces the file."""

import sys
import time
from itertools import pairwise

import numpy as np
from qiskit_dynamics import Signal, Solver
from scipy import sparse

with np.load(sys.argv[1]) as file:
    problem = dict(file)
times = problem["times"]
energies = problem["drift"].diagonal()
drift = sparse.csr_matrix(problem["drift"])
# A signal is the real part of a value times exp(2πi·f·t), so a tone takes one for each quadrature.
quadratures = [[sparse.csr_matrix(each) for each in (up + up.T, 1j * (up - up.T))] for up in problem["raising"]]
carriers = -problem["detunings"] / (2 * np.pi)

start = time.process_time()
state = np.eye(len(energies), dtype=complex)[0]
solvers = {}
for span, values in zip(pairwise(times), problem["values"].T, strict=True):
    playing = tuple(np.flatnonzero(values)) or (0,)
    if playing not in solvers:
        operators = [operator for tone in playing for operator in quadratures[tone]]
        solvers[playing] = Solver(drift, operators, rotating_frame=energies, array_library="scipy_sparse")
    signals = [Signal(factor * values[tone], carriers[tone]) for tone in playing for factor in (1, -1j)]
    state = solvers[playing].solve(span, state, signals, method="DOP853", atol=1e-8, rtol=1e-8).y[-1]
np.savez(sys.argv[1], final=np.exp(-1j * energies * times[-1]) * state, seconds=time.process_time() - start)
