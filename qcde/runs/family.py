"""What a run keeps of a family of gates: `family.npz`, and its part of `result.json`."""

from __future__ import annotations

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import bad_input
from qcde.experiment.experiment import Experiment
from qcde.experiment.family import range_in_words
from qcde.pulses.family import SplineTable

FAMILY = "family.npz"


class Replayed(TypedDict):
    parameters: dict[str, float]
    infidelity: float


class FamilyRecord(TypedDict):
    ranges: dict[str, list[float]]
    nodes: dict[str, list[float]]
    """The values at which the search solved the gate."""
    replays: list[Replayed]
    worst: Replayed
    checksum: str


@dataclass(frozen=True, eq=False)
class FamilyPulse:
    """The pulse of a family at some values of its parameters.

    Attributes
    ----------
    parameters : dict
        The values, each in its own unit.
    samples, pulses, corrections
        As in a `Result`.
    """

    parameters: dict[str, float]
    samples: Reals
    pulses: dict[str, Array]
    corrections: dict[str, Any] | None


def replays_in_words(experiment: Experiment, record: FamilyRecord) -> str:
    ranges = " and ".join(range_in_words(experiment, name, *ends) for name, ends in experiment.family.items())
    return f"the worst of QuTiP's replays at {len(record['replays'])} values of {ranges}"


def format_family(table: SplineTable) -> bytes:
    content = io.BytesIO()
    np.savez(content, *table.nodes, rows=table.rows)
    return content.getvalue()


def read_family(folder: Path, record: Any) -> SplineTable:
    path = folder / FAMILY
    remedy = "Resume the run to write it again."
    try:
        with np.load(path, allow_pickle=False) as arrays:
            nodes = tuple(arrays[f"arr_{axis}"] for axis in range(len(record["ranges"])))
            table = SplineTable(nodes, arrays["rows"])
    except Exception as error:  # zipfile and NumPy have a dozen kinds of error for a broken file
        raise bad_input(None, f"cannot be read ({error}). {remedy}", str(path)) from error
    if family_checksum(table) != record["checksum"]:
        raise bad_input(None, f"is not the family that result.json scores. {remedy}", str(path))
    return table


def family_checksum(table: SplineTable) -> str:
    numbers = np.concatenate([*table.nodes, table.rows.ravel()])
    return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:16]
