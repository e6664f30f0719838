"""`qcde simulate` and `qcde benchmark`."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from qcde.cli import console, options
from qcde.cli.console import watching

if TYPE_CHECKING:
    from qcde.simulation.benchmarking import Benchmark
    from qcde.simulation.outcome import Simulation
    from qcde.workflows.watcher import Watcher

_MOST_STATES = 8

Circuit = Annotated[Path, Argument(metavar="CIRCUIT", help="An OpenQASM 3 file, on physical qubits.")]
NoNoise = Annotated[bool, Option("--no-noise", help="Leave out decay.")]
Ideal = Annotated[bool, Option("--ideal", help="Take the gates on one qubit that the run lacks as perfect.")]
Trajectories = Annotated[
    int | None,
    Option("--trajectories", metavar="N", help="Sample the decay with so many, or with 0 solve the master equation."),
]
Seed = Annotated[int, Option("--seed", metavar="N", min=0, help="The random seed.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help='Change the device but not the pulses, as in noise.t1.q="20 us".'),
]
Report = Annotated[Path | None, Option("--report", metavar="FILE", help="The HTML file. By default in the run folder.")]
NoReport = Annotated[bool, Option("--no-report", help="Do not write the report.")]
On = Annotated[str | None, Option("--on", metavar="QUBITS", help="One qubit or two, as in q0 or q0,q1.")]
Interleave = Annotated[
    str | None, Option("--interleave", metavar="NAME", help="Add the experiment that interleaves this gate.")
]
Simultaneous = Annotated[bool, Option("--simultaneous", help="Run random sequences on the neighbours too.")]
Lengths = Annotated[
    str | None, Option("--lengths", metavar="NUMBERS", help="Such as 1,10,30,100. By default until the decay shows.")
]
Sequences = Annotated[int, Option("--sequences", metavar="N", help="How many random sequences to play.")]
Circuits = Annotated[Path | None, Option("--circuits", metavar="DIR", help="Write the circuits for the laboratory.")]
Measured = Annotated[
    Path | None, Option("--measured", metavar="FILE", help="Their table with the laboratory's results, to compare.")
]


def simulate(
    run: options.RunFolder,
    circuit: Circuit,
    no_noise: NoNoise = False,
    ideal: Ideal = False,
    trajectories: Trajectories = None,
    seed: Seed = 0,
    workers: options.Workers = None,
    overrides: Overrides = None,
    report: Report = None,
    no_report: NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Play an OpenQASM 3 circuit with a run's pulses."""
    with watching(circuit.stem) as watcher:
        from qcde.workflows.simulate import simulate as play

        with _in_the_terminal(watcher):
            found = play(
                run,
                circuit,
                overrides or (),
                noise=not no_noise,
                ideal=ideal,
                trajectories=trajectories,
                seed=seed,
                workers=workers,
            )
        page = _reported(found, None if no_report else report or run / f"simulate-{circuit.stem}.html", watcher)
    _say(found, _simulation_rows(found), page, as_json)


def benchmark(
    run: options.RunFolder,
    on: On = None,
    interleave: Interleave = None,
    simultaneous: Simultaneous = False,
    no_noise: NoNoise = False,
    ideal: Ideal = False,
    lengths: Lengths = None,
    sequences: Sequences = 20,
    circuits: Circuits = None,
    measured: Measured = None,
    seed: Seed = 0,
    workers: options.Workers = None,
    overrides: Overrides = None,
    report: Report = None,
    no_report: NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Simulate randomized benchmarking with a run's gates."""
    with watching(run.name) as watcher:
        from qcde.workflows.simulate import benchmark as play

        with _in_the_terminal(watcher):
            found = play(
                run,
                on,
                overrides or (),
                interleave=interleave,
                simultaneous=simultaneous,
                noise=not no_noise,
                ideal=ideal,
                lengths=None if lengths is None else _numbers(lengths),
                sequences=sequences,
                circuits=circuits,
                measured=measured,
                seed=seed,
                workers=workers,
            )
        words = [
            "benchmark",
            *found.on,
            *["simultaneous"] * simultaneous,
            *re.findall(r"^\w+", found.interleaved or ""),
        ]
        page = _reported(found, None if no_report else report or run / f"{'-'.join(words)}.html", watcher)
    _say(found, _benchmark_rows(found, circuits), page, as_json)


@contextmanager
def _in_the_terminal(watcher: "Watcher") -> Iterator[None]:
    """Say when a kernel compiles. The result holds its warnings, which are printed from there."""
    from qcde.jit.compiling import Compilation

    with Compilation(watcher.note).watching(), warnings.catch_warnings(action="ignore"):
        yield


def _numbers(text: str) -> list[int]:
    from qcde.errors import bad_input

    if not re.fullmatch(r"\s*\d{1,9}(\s*,\s*\d{1,9})*\s*", text):
        raise bad_input("--lengths", f"needs whole numbers with commas between, such as 1,10,30,100, got {text!r:.80}.")
    return [int(each) for each in text.split(",")]


def _reported(subject: "Simulation | Benchmark", path: Path | None, watcher: "Watcher") -> Path | None:
    """A report that cannot be written costs a warning, and not the result."""
    from qcde.errors import cause_of

    for warning in subject.warnings:
        watcher.warn(warning)
    if path is None:
        return None
    from qcde.report.simulation import write_page

    try:
        write_page(subject, path)
    except Exception as error:
        watcher.warn(f"the report failed, which does not affect the result: {cause_of(error)}")
        return None
    return path


def _say(subject: "Simulation | Benchmark", rows: Iterator[console.Row], page: Path | None, as_json: bool) -> None:
    if as_json:
        console.say_json({**subject.summary, "report": page and page.absolute()})
    else:
        console.say_rows([*rows, *([("Report", str(page))] if page else [])])


def _simulation_rows(found: "Simulation") -> Iterator[console.Row]:
    from qcde.experiment.phrases import with_unit

    yield "Qubits", ", ".join(found.qubits)
    yield "Duration", with_unit(found.duration, found.time_unit)
    sampling = "" if found.error is None else f" ± {found.error:.1e}, from {found.trajectories} trajectories with jumps"
    yield "Infidelity", console.probability(found.infidelity) + sampling
    for source, value in found.sources.items():
        yield f"  {source.replace('_', ' ')}", f"{value:.1e}" if abs(value) > 1e-12 else "0"
    for label in found.likeliest(_MOST_STATES):
        yield f"P({label})", f"{found.probabilities[label]:.6f}, ideally {found.ideal_probabilities[label]:.6f}"
    yield "Leakage", console.probability(found.leakage)
    readings = sorted(found.measurements.items(), key=lambda item: -item[1])[:_MOST_STATES]
    if readings:
        yield f"Read on {', '.join(found.measured)}", ", ".join(f"{label} {value:.4f}" for label, value in readings)


def _benchmark_rows(found: "Benchmark", circuits: Path | None) -> Iterator[console.Row]:
    from qcde.simulation.laboratory import TABLE

    yield "Qubits", f"{', '.join(found.on)}, simulated with {', '.join(found.qubits)}"
    yield "Sequences", f"{len(found.sequences['standard'])} of up to {found.lengths[-1]} Cliffords (seed {found.seed})"
    if found.gates_per_clifford:
        yield "A Clifford has", ", ".join(f"{count:.3g} {name}" for name, count in found.gates_per_clifford.items())
    for label, rate in found.labelled_rates():
        yield label, f"{rate.value:.3e} ± {rate.error:.1e}"
    if circuits is not None:
        yield "Circuits", f"{circuits}, with {TABLE}"
