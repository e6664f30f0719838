"""The circuits of a benchmark as files for the laboratory, and the table in which its results come back."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from qcde.caller import argument
from qcde.errors import bad_input
from qcde.experiment.files.tables import DataTable, read_table
from qcde.experiment.text import csv_text, read_bytes
from qcde.progress import tracked
from qcde.simulation.benchmarking import INTERLEAVED, LEAST_LENGTHS, STANDARD, Benchmark
from qcde.simulation.decays import Decay
from qcde.storage import make_folder, write_atomically

TABLE = "predicted.csv"
_FILE = re.compile(rf"({STANDARD}|{INTERLEAVED})-(\d+)-(\d+)(\.qasm)?")


def check_folder(folder: Path) -> None:
    """The circuits of two benchmarks must not mix, and the table may hold a laboratory's numbers by now."""
    if folder.exists() and not folder.is_dir():
        raise bad_input(argument("circuits"), f"needs a folder, and {folder} is a file.")
    if folder.is_dir() and any(path.name == TABLE or _FILE.fullmatch(path.name) for path in folder.iterdir()):
        raise bad_input(
            argument("circuits"), f"{folder} already holds circuits. Remove them, or choose another folder."
        )


def write_circuits(benchmark: Benchmark, folder: Path) -> None:
    check_folder(folder)
    make_folder(folder)
    rows = []
    for circuit in tracked("writing the circuits", list(benchmark.circuits())):
        write_atomically(folder / circuit.file, circuit.text)
        rows.append([circuit.file, float(circuit.survival), max(float(circuit.leakage), 0.0)])
    write_atomically(folder / TABLE, csv_text(["file", "survival", "leakage"], rows))


def read_measured(path: Path) -> dict[str, tuple[list[int], list[list[float]]]]:
    """By experiment, the lengths and each sequence's survival, from a table with the columns `file` and `measured`."""
    table = read_table(read_bytes(path), str(path), lambda headings: any(each.name == "file" for each in headings))
    names = [each.name for each in table.headings]
    if not {"file", "measured"} <= set(names):
        fix = f"add `measured` to {TABLE}, with the share of each circuit's shots in which the qubits read 0"
        raise table.header_error(f"needs the columns `file` and `measured`; {fix}")
    values = np.array(table.columns([names.index("measured")])[0], float)
    table.require((values >= 0) & (values <= 1), "`measured` is a share of the shots, from 0 to 1")
    files = [_FILE.fullmatch(re.split(r"[/\\]", row.cells[names.index("file")])[-1]) for row in table.rows]
    table.require(files, f"`file` must name a circuit of the benchmark, such as {STANDARD}-0004-00.qasm")
    found: dict[str, dict[tuple[int, int], list[float]]] = defaultdict(lambda: defaultdict(list))
    for file, value in zip(filter(None, files), values, strict=True):
        found[file[1]][int(file[3]), int(file[2])].append(value)
    places = found[STANDARD].keys() | found.get(INTERLEAVED, {}).keys()
    return {kind: _in_rows(table, kind, own, places) for kind, own in found.items()}


def with_measured(benchmark: Benchmark, measured: dict[str, tuple[list[int], list[list[float]]]]) -> Benchmark:
    states = 2 ** len(benchmark.on)
    decays = {
        kind: Decay.fitted(states, np.array(lengths), np.array(rows), np.zeros(np.shape(rows)), offset=None)
        for kind, (lengths, rows) in measured.items()
    }
    return replace(benchmark, measured=decays)


def _in_rows(
    table: DataTable, kind: str, values: dict[tuple[int, int], list[float]], places: set[tuple[int, int]]
) -> tuple[list[int], list[list[float]]]:
    """A circuit that was measured several times counts with its mean."""
    sequences = sorted({sequence for sequence, _ in places})
    lengths = sorted({length for _, length in places})
    if len(sequences) < 3 or len(lengths) < LEAST_LENGTHS:
        raise table.error(f"needs at least 3 sequences at {LEAST_LENGTHS} lengths to fit a decay")
    for sequence in sequences:
        for length in lengths:
            if (sequence, length) not in values:
                fix = "give every sequence at every length, or leave out that whole sequence or length"
                raise table.error(f"has no row for {kind}-{length:04}-{sequence:02}.qasm; {fix}")
    return lengths, [[float(np.mean(values[sequence, length])) for length in lengths] for sequence in sequences]
