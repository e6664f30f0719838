"""The map of a chip: where its qubits lie, and the errors by which they and their links are coloured.

A chip's tables have no positions. These come from its couplings, by stress majorization:
the distance between two qubits on the page is made as near as can be to the number of links between them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, to_hex
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from qcde.arrays import Reals
from qcde.diagnostics.chips.decay import idle_error
from qcde.experiment.language.quantities import Quantity
from qcde.experiment.language.units import parse_unit
from qcde.report import style
from qcde.report.plot import Plot
from qcde.runs.gate_set import GateSet, Row

VIEWS = {"total": "With decay", "coherent": "Coherent error", "decay": "Decay", "zz": "ZZ of idle pairs"}
COLOURS = colormaps["YlOrRd"]
NO_VALUE = "#d5dae0"
_SMALLEST = 1e-7
_ITERATIONS = 150
_MOST_PLACED = 1000
"""More qubits are set in rows."""


@dataclass(frozen=True, eq=False)
class Place:
    """A qubit or a pair, with the worst error of its gates in each view."""

    on: tuple[str, ...]
    gates: Sequence[Row]
    errors: Mapping[str, float | None]


@dataclass(frozen=True, eq=False)
class ChipMap:
    positions: Mapping[str, Reals]
    """A link is about 1 long."""
    qubits: Sequence[Place]
    links: Sequence[Place]
    scale: LogNorm

    @classmethod
    def of(cls, gate_set: GateSet) -> ChipMap:
        names = gate_set.chip.qubits
        gates: dict[tuple[str, ...], list[Row]] = {(name,): [] for name in names}
        idle = {tuple(sorted(pair["on"])): error for pair, error in pair_errors(gate_set)}
        gates |= {pair: [] for pair in idle}
        for row in gate_set.gates:
            for on in itertools.combinations(sorted(row["on"]), min(len(row["on"]), 2)):
                gates.setdefault(on, []).append(row)
        places = [Place(on, rows, _worst(rows) | {"zz": idle.get(on)}) for on, rows in gates.items()]
        links = [place for place in places if len(place.on) == 2]
        values = [max(value, _SMALLEST) for place in places for value in place.errors.values() if value] or [1e-4]
        low = math.floor(math.log10(min(values)))
        scale = LogNorm(10.0**low, 10.0 ** max(math.ceil(math.log10(max(values))), low + 1), clip=True)
        positions = dict(zip(names, positions_of(names, [link.on for link in links]), strict=True))
        return cls(positions, places[: len(names)], links, scale)

    def colour(self, error: float | None) -> str:
        return NO_VALUE if error is None else to_hex(COLOURS(self.scale(max(error, _SMALLEST))))


def errors_of(row: Row) -> dict[str, float | None]:
    total = row["infidelity"] if row["with_noise"] is None else row["with_noise"]
    has_both = row["with_noise"] is not None and row["coherent"] is not None
    return {"total": total, "coherent": row["coherent"], "decay": total - row["coherent"] if has_both else None}


def longest_gate(gate_set: GateSet) -> Row | None:
    """A measurement counts only if there is nothing else."""
    rows = [row for row in gate_set.gates if row["duration"] is not None]
    return max(rows, key=lambda row: (row["gate"] != "measure", _seconds(row)), default=None)


def pair_errors(gate_set: GateSet) -> list[tuple[Row, float | None]]:
    """Each pair with its error from idling as long as the longest gate."""
    gate = longest_gate(gate_set)
    angle = None if gate is None else _seconds(gate) * (math.tau if gate["time_unit"] else 1)
    return [(pair, None if angle is None else idle_error(pair["zz"] * angle)) for pair in gate_set.summary["pairs"]]


def _seconds(row: Row) -> float:
    if not row["time_unit"]:
        return row["duration"]
    return Quantity(row["duration"], parse_unit(row["time_unit"])).to(parse_unit("s")).real


def _worst(rows: Sequence[Row]) -> dict[str, float | None]:
    """A readout would hide every gate's error, so it counts only where it is alone."""
    errors = [errors_of(row) for row in [row for row in rows if row["gate"] != "measure"] or rows]
    views = ("total", "coherent", "decay")
    return {view: max((each[view] or 0.0 for each in errors if each[view] is not None), default=None) for view in views}


def positions_of(names: Sequence[str], links: Sequence[Sequence[str]]) -> Reals:
    count = len(names)
    if not links or count > _MOST_PLACED:
        return np.column_stack(np.divmod(np.arange(count), math.ceil(math.sqrt(3 * count)))[::-1]).astype(float)
    index = {name: at for at, name in enumerate(names)}
    ends = np.array([[index[name] for name in link] for link in links]).T
    graph = sparse.csr_matrix((np.ones(len(links)), ends), shape=(count, count))
    distances = shortest_path(graph, directed=False, unweighted=True)
    apart = np.isinf(distances)
    distances[apart] = distances[~apart].max() / 2 + 1.5
    points = _by_scaling(distances)
    weights = 1 / (distances**2 + np.eye(count)) - np.eye(count)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_ITERATIONS):
        pulls = weights * distances / np.linalg.norm(points[:, None] - points, axis=2).clip(1e-9)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T  # the long side lies flat
    points *= np.where(points[0] > 0, -1, 1)
    return points - points.min(axis=0)


def _by_scaling(distances: Reals) -> Reals:
    """Classical multidimensional scaling, with a nudge that parts qubits which it puts on one spot."""
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    nudge = np.random.default_rng(0).normal(0, 0.002, (len(distances), 2))
    return vectors[:, -2:] * np.sqrt(values[-2:].clip(0)) + nudge


def map_plot(gate_set: GateSet) -> Plot:
    """The first view, as a figure for a notebook or a paper."""
    chip = ChipMap.of(gate_set)
    width, height = np.ptp(list(chip.positions.values()), axis=0) + 1
    inches = min(0.8, 0.9 * style.WIDTH / max(width, height))
    figure = Figure((style.WIDTH, height * inches + 0.9))
    axes = figure.add_axes((0.05, 0.8 / figure.get_figheight(), 0.9, height * inches / figure.get_figheight()))
    for link in chip.links:
        ends = np.transpose([chip.positions[name] for name in link.on])
        axes.plot(*ends, color=chip.colour(link.errors["total"]), linewidth=12 * inches, zorder=1)
    colours = [chip.colour(qubit.errors["total"]) for qubit in chip.qubits]
    across, down = np.transpose(list(chip.positions.values()))
    axes.scatter(across, down, (36 * inches) ** 2, colours, edgecolors=style.GREY)
    for name, (x, y) in chip.positions.items() if inches > 0.25 else ():
        axes.text(x, y, name, ha="center", va="center", fontsize=min(9, 14 * inches))
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), aspect="equal")
    axes.set_axis_off()
    bar = figure.add_axes((0.2, 0.5 / figure.get_figheight(), 0.6, 0.12 / figure.get_figheight()))
    colorbar = figure.colorbar(ScalarMappable(chip.scale, COLOURS), bar, orientation="horizontal", label="infidelity")
    colorbar.set_ticks([10.0**power for power in decades(chip)], labels=list(map(style.power_of_ten, decades(chip))))
    colorbar.minorticks_off()
    return Plot("chip", "Chip", "Each qubit and link has the colour of its worst gate, with decay.", figure)


def decades(chip: ChipMap) -> range:
    return range(round(math.log10(chip.scale.vmin or 1)), round(math.log10(chip.scale.vmax or 1)) + 1)
