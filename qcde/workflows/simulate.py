"""A run's pulses in a row: a circuit, or randomized benchmarking."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path

from qcde.caller import argument
from qcde.errors import bad_input
from qcde.experiment.document.overrides import Overrides
from qcde.experiment.text import decode, read_bytes
from qcde.jit.compiling import require_compiler
from qcde.jit.threads import using_threads
from qcde.runs.gate_set import GateSet, open_any
from qcde.runs.result import Result
from qcde.search.parallel.pool import available_cores
from qcde.simulation import laboratory
from qcde.simulation.backend import Backend
from qcde.simulation.benchmarking import LEAST_LENGTHS, SEQUENCES, Benchmark, Plan, run_benchmark
from qcde.simulation.outcome import Simulation, simulate_circuit
from qcde.simulation.qasm import read_circuit
from qcde.simulation.runs import backend_of
from qcde.workflows.watcher import Watcher

MOST_TRAJECTORIES = 10_000
MOST_SEQUENCES = 1_000
LONGEST_SEQUENCE = 100_000


def simulate(
    run: Result | GateSet | str | os.PathLike[str],
    circuit: str | os.PathLike[str],
    overrides: Overrides = (),
    *,
    noise: bool = True,
    ideal: bool = False,
    trajectories: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    report: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Play a circuit with a run's pulses, with leakage, the memory of the lines, crosstalk, idle couplings and decay.

    Parameters
    ----------
    run : Result, GateSet or path
        A gate set or a single gate, or its folder.
    circuit : path or str
        An OpenQASM 3 file, or its text. It holds the run's gates, rz, delay, barrier and final measurements.
    overrides : mapping or list of str, optional
        Keys of the device to change, as for `qcde.load`. The pulses and their carriers stay.
    noise : bool
        Whether to include decay.
    ideal : bool
        Whether a standard gate on one qubit that the run lacks is taken as perfect.
    trajectories : int, optional
        How many trajectories sample the decay, or 0 for the master equation. By default the size decides.
    seed : int
        That of the trajectories.
    workers : int, optional
        The number of threads, by default one for each core.
    report : path, optional
        An HTML file to write.

    Returns
    -------
    Simulation
        With `probabilities` by label, `leakage`, `infidelity`, and its `sources`.

    Raises
    ------
    InputError
        With the line of each instruction that the run cannot play, or if the circuit needs too many states.

    Examples
    --------
    >>> import qcde
    >>> qubit = qcde.build(
    ...     "plus_hc(u/2 * adag(q))", levels={"q": 2}, controls={"u": {"max": "50 MHz", "iq": True}},
    ...     duration="20 ns", samples=4, target="SX", optimizer={"goal": 1e-10},
    ... )
    >>> ramsey = qcde.simulate(qcde.optimize(qubit, seed=1), "sx $0; rz(pi/3) $0; sx $0;")
    >>> round(ramsey.probabilities["1"], 3), ramsey.duration
    (0.75, 40.0)
    """
    if trajectories is not None and (trajectories == 1 or not 0 <= trajectories <= MOST_TRAJECTORIES):
        rule = f"must be from 2 to {MOST_TRAJECTORIES:,}, or 0 for the master equation"
        raise bad_input(argument("trajectories"), f"{rule}, got {trajectories}.")
    is_text = isinstance(circuit, str) and (";" in circuit or "\n" in circuit) and not os.path.isfile(circuit)  # noqa: PTH113
    file = None if is_text else os.fspath(circuit)
    text = str(circuit) if file is None else decode(read_bytes(file), file)
    with _opened(run, overrides, ideal, seed, workers) as backend:
        read = read_circuit(text, file, backend.seconds, backend.sample if "dt" in text else None)
        count = None if trajectories is None else int(trajectories)
        simulation = simulate_circuit(backend, read, noise, count, int(seed))
    _hand_over(simulation, report)
    return simulation


def benchmark(
    run: Result | GateSet | str | os.PathLike[str],
    on: str | Sequence[str] | None = None,
    overrides: Overrides = (),
    *,
    interleave: str | None = None,
    simultaneous: bool = False,
    noise: bool = True,
    ideal: bool = False,
    lengths: Sequence[int] | None = None,
    sequences: int = SEQUENCES,
    circuits: str | os.PathLike[str] | None = None,
    measured: str | os.PathLike[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    report: str | os.PathLike[str] | None = None,
) -> Benchmark:
    """Simulate randomized benchmarking with a run's gates, with leakage.

    Parameters
    ----------
    run : Result, GateSet or path
        A gate set or a single gate, or its folder.
    on : str or list of str, optional
        One qubit or two, as "q0,q1". For a single gate they are its own by default.
    overrides : mapping or list of str, optional
        Keys of the device to change, as for `qcde.load`. The pulses and their carriers stay.
    interleave : str, optional
        A gate, such as "cx", to play after each random Clifford operation in a second experiment.
    simultaneous : bool
        Whether the neighbours play random sequences of their own.
    noise : bool
        Whether to include decay.
    ideal : bool
        Whether an SX that the run lacks is taken as perfect.
    lengths : list of int, optional
        The numbers of Clifford operations. By default they grow until the decay shows.
    sequences : int
        How many random sequences are played at each length.
    circuits : path, optional
        A folder for the circuits as OpenQASM 3 files, and for `predicted.csv`.
    measured : path, optional
        That table with a column `measured`, whose decay is fitted and drawn beside the prediction.
    seed : int
        That of the sequences.
    workers : int, optional
        The number of threads, by default one for each core.
    report : path, optional
        An HTML file to write.

    Returns
    -------
    Benchmark
        With `error_per_clifford`, `leakage_per_clifford` and `error_per_gate`, and their standard errors.

    Raises
    ------
    InputError
        If the run's gates cannot make every Clifford operation on these qubits.

    Examples
    --------
    >>> import qcde
    >>> qubit = qcde.build(
    ...     "plus_hc(u/2 * adag(q))", levels={"q": 2}, controls={"u": {"max": "50 MHz", "iq": True}},
    ...     duration="20 ns", samples=4, target="SX", optimizer={"goal": 1e-10},
    ... )
    >>> found = qcde.benchmark(qcde.optimize(qubit, seed=1), "q", {"noise.t1.q": "1 us"})
    >>> round(found.error_per_clifford, 3)  # a third of 20 ns over T1
    0.007
    """
    if not 3 <= sequences <= MOST_SEQUENCES:
        raise bad_input(argument("sequences"), f"must be from 3 to {MOST_SEQUENCES:,}, got {sequences}.")
    chosen = None if lengths is None else _checked_lengths(list(lengths))
    if circuits is not None:
        laboratory.check_folder(Path(circuits))
    data = None if measured is None else laboratory.read_measured(Path(measured))
    with _opened(run, overrides, ideal, seed, workers) as backend:
        plan = Plan(_names(backend, on), interleave, simultaneous, noise, chosen, int(sequences), int(seed))
        found = run_benchmark(backend, plan)
    found = found if data is None else laboratory.with_measured(found, data)
    if circuits is not None:
        laboratory.write_circuits(found, Path(circuits))
    _hand_over(found, report)
    return found


@contextmanager
def _opened(
    run: Result | GateSet | str | os.PathLike[str], overrides: Overrides, ideal: bool, seed: int, workers: int | None
) -> Iterator[Backend]:
    require_compiler()
    if seed < 0:
        raise bad_input(argument("seed"), f"must be a whole number, 0 or more, got {seed!r}.")
    if workers is not None and workers < 1:
        raise bad_input(argument("workers"), f"must be a whole number of at least 1, got {workers!r}.")
    with using_threads(int(workers or available_cores())):
        yield backend_of(run if isinstance(run, Result | GateSet) else open_any(run), overrides, ideal)


def _names(backend: Backend, on: str | Sequence[str] | None) -> list[str]:
    if on is None and len(backend.gates) > 1:
        raise bad_input(argument("on"), f"is missing; name one qubit or two, such as {backend.qubits[0]}.")
    names = backend.gates[0].on if on is None else on.split(",") if isinstance(on, str) else on
    return [str(name).strip() for name in names]


def _checked_lengths(lengths: list[int]) -> list[int]:
    are_whole = all(isinstance(each, Integral) and 1 <= each <= LONGEST_SEQUENCE for each in lengths)
    if not are_whole or len(set(lengths)) < LEAST_LENGTHS:
        rule = f"needs at least {LEAST_LENGTHS} different whole numbers from 1 to {LONGEST_SEQUENCE:,}"
        raise bad_input(argument("lengths"), f"{rule}, such as 1,10,30,100, got {','.join(map(str, lengths)):.80}.")
    return sorted(set(map(int, lengths)))


def _hand_over(subject: Simulation | Benchmark, path: str | os.PathLike[str] | None) -> None:
    """Give the warnings, and write the report if there is a path for it."""
    for warning in subject.warnings:
        Watcher().warn(warning)
    if path is not None:
        from qcde.report.simulation import write_page

        write_page(subject, Path(path))
