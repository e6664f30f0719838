"""A measured noise spectrum: frequencies, and at each the power spectral density S or its root."""

from __future__ import annotations

import re

import numpy as np

from qcde.arrays import Reals
from qcde.errors import InputError
from qcde.experiment.files.columns import column_unit, converted
from qcde.experiment.files.tables import DataTable, read_table
from qcde.experiment.language.units import Unit

PER_ROOT_HERTZ = re.compile(
    r"\s*(/\s*(√\s*Hz|√\(Hz\)|(sqrt|rt|root)[ _]?(Hz|\(Hz\))|Hz\^\(?(0?\.5|1/2)\)?)|\*?\s*Hz\^\(?-(0?\.5|1/2)\)?)\s*$",
    re.IGNORECASE,
)
"""The ways in which people write /√Hz at the end of a unit."""
SQUARE_PER_HERTZ = re.compile(
    r"(?:(?P<root>[^/*]+?|\(.+\))\s*(?:\^2|\*\*2|²)|1)?\s*(?:/\s*Hz|[*·]?\s*Hz(?:\^\(?-1\)?|⁻¹))\s*", re.IGNORECASE
)
"""The unit of S itself. Hz²/Hz must not be cancelled to Hz, which is the unit of its root."""
_FREQUENCY_NAMES = ("f", "freq", "frequency", "frequencies", "offset")
_POWER_NAMES = ("psd", "power")


def parse_spectrum(data: bytes, file: str, frequency_unit: Unit, density_unit: Unit) -> tuple[Reals, Reals]:
    """The rising frequencies and the densities, in the given units. A row at frequency 0 is left out."""
    table = read_table(data, file, lambda headings: sum(bool(name) for name, _ in headings) >= 2)
    named = [k for k, (name, _) in enumerate(table.headings) if name and not table.is_remark(k)]
    if len(named) != 2:
        hertz, own = (f" [{unit}]" if unit else "" for unit in (frequency_unit.name and "Hz", density_unit.name))
        raise _in_header(table, f'needs two columns under a header such as "frequency{hertz},density{own}"')
    named.sort(key=lambda position: table.headings[position].name.casefold() not in _FREQUENCY_NAMES)
    frequency_cells, density_cells = table.columns(named)
    frequencies = converted(frequency_cells, _factor(table, named[0], frequency_unit))
    densities = _amplitudes(table, named[1], density_cells, density_unit)
    order = -1 if frequencies[-1] < frequencies[0] else 1
    _require(table, frequencies >= 0, "a one-sided spectrum has no negative frequency")
    _require(table, np.append(True, order * np.diff(frequencies) > 0), "the frequencies must rise, or fall throughout")
    # An analyser's first bin holds the mean, and has no place on a logarithmic axis.
    is_mean = frequencies == 0
    _require(table, is_mean | (densities > 0), "the density must be above 0, on a linear scale and not in dB")
    in_range = (np.minimum(frequencies, densities) > 1e-100) & (np.maximum(frequencies, densities) < 1e100)
    _require(table, is_mean | in_range, "holds a number that is too large or too small")
    if np.count_nonzero(~is_mean) < 2:
        raise InputError(table.mistake("needs at least two rows above frequency 0", table.rows[0].line))
    return frequencies[~is_mean][::order], densities[~is_mean][::order]


def _amplitudes(table: DataTable, position: int, cells: list[str], unit: Unit) -> Reals:
    """√S, from a column of √S or, where its unit is a square per Hz, of S."""
    name, written = table.headings[position]
    if square := SQUARE_PER_HERTZ.fullmatch(written):
        powers = converted(cells, 1.0)
        return np.sign(powers) * np.sqrt(np.abs(powers)) * _factor(table, position, unit, square["root"] or "")
    if name.casefold() in _POWER_NAMES:
        own = unit.name or "1"
        fix = f'give its unit as a square, such as "{name} [{own}^2/Hz]", or name a column of its root "density"'
        raise _in_header(table, f"may be a power spectral density or its root; {fix}", position)
    return converted(cells, _factor(table, position, unit, PER_ROOT_HERTZ.sub("", written)))


def _factor(table: DataTable, position: int, unit: Unit, text: str | None = None) -> float:
    name = table.headings[position].name
    own = column_unit(table, position, text)
    if own.dimension != unit.dimension:
        example = f"{name} [{unit.name}]" if unit.name else name
        raise _in_header(table, f'needs {unit.dimension}, got {own.dimension}; write it as "{example}"', position)
    return own.convert(1, unit)


def _in_header(table: DataTable, message: str, position: int | None = None) -> InputError:
    return InputError(table.mistake(message, (table.header or table.rows[0]).line, position))


def _require(table: DataTable, holds: np.ndarray, rule: str) -> None:
    if not holds.all():
        raise InputError(table.mistake(rule, table.rows[int(np.argmin(holds))].line))
