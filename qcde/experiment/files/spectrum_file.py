"""A measured noise spectrum: frequencies, and at each the power spectral density S or its root."""

from __future__ import annotations

import re

import numpy as np

from qcde.arrays import Reals
from qcde.experiment.files.columns import column_unit, converted
from qcde.experiment.files.curve_files import two_columns
from qcde.experiment.files.opening import Columns
from qcde.experiment.files.tables import DataTable, Heading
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
_FREQUENCY_WORDS = {"f", "freq", "freqs", "frequency", "frequencies", "fourier", "offset", "omega", "ω", "ν"}
_POWER_WORDS = {"psd", "power", "periodogram", "variance", "pxx"}
_ROOT_WORDS = {"amplitude", "asd", "lsd", "root", "sqrt", "√", "rms"}
_EITHER_WORDS = {"s", "sxx", "spectrum", "spectral"}
"""Some people mean S by these, and some its root."""
_DENSITY_WORDS = {"density", "noise"} | _POWER_WORDS | _ROOT_WORDS | _EITHER_WORDS


def parse_spectrum(
    data: bytes, file: str, frequency_unit: Unit, density_unit: Unit, columns: Columns = None
) -> tuple[Reals, Reals]:
    """The rising frequencies and the roots of S, in the given units. A row at frequency 0 is left out."""
    example = str(Heading("frequency", frequency_unit.name and "Hz")), str(Heading("density", density_unit.name))
    table, named = two_columns(data, file, columns, example)
    of_frequency, of_density = _by_name(table, named, example)
    frequency_cells, density_cells = table.columns([of_frequency, of_density])
    frequencies = converted(frequency_cells, _factor(table, of_frequency, frequency_unit))
    densities = _amplitudes(table, of_density, density_cells, density_unit)
    order = -1 if frequencies[-1] < frequencies[0] else 1
    table.require(frequencies >= 0, "a one-sided spectrum has no negative frequency")
    table.require(np.append(True, order * np.diff(frequencies) > 0), "the frequencies must rise, or fall throughout")
    # An analyser's first bin holds the mean, and has no place on a logarithmic axis.
    is_mean = frequencies == 0
    table.require(is_mean | (densities > 0), "the density must be above 0, on a linear scale and not in dB")
    in_range = (np.minimum(frequencies, densities) > 1e-100) & (np.maximum(frequencies, densities) < 1e100)
    table.require(is_mean | in_range, "holds a number that is too large or too small")
    if np.count_nonzero(~is_mean) < 2:
        raise table.error("needs at least two rows above frequency 0", table.rows[0].line)
    return frequencies[~is_mean][::order], densities[~is_mean][::order]


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return set(re.findall(r"√|[^\W\d_]+", spaced.casefold()))


def _by_name(table: DataTable, positions: list[int], example: tuple[str, str]) -> list[int]:
    """The column of the frequencies, and then that of the densities. Where no name tells, that is their order."""

    def leaning(position: int) -> int:
        name, unit = table.headings[position]
        if _words(name) & _DENSITY_WORDS or PER_ROOT_HERTZ.search(unit) or SQUARE_PER_HERTZ.fullmatch(unit):
            return 2  # as in "frequency noise"
        if name.casefold() in _FREQUENCY_WORDS or "fourier" in _words(name):
            return -2
        return -1 if _words(name) & _FREQUENCY_WORDS else 0

    first, second = map(leaning, positions)
    if first == second != 0:
        raise table.header_error(f'does not say which column is the frequency; write "{",".join(example)}"')
    return sorted(positions, key=leaning)


def _amplitudes(table: DataTable, position: int, cells: list[str], unit: Unit) -> Reals:
    """√S, from a column of √S or, where its unit is a square per Hz, of S."""
    name, written = table.headings[position]
    words = _words(name)
    if "sided" in words and words & {"two", "double"}:
        raise table.header_error("needs a one-sided spectrum, whose S is twice the two-sided one", position)
    if square := SQUARE_PER_HERTZ.fullmatch(written):
        powers = converted(cells, 1.0)
        return np.sign(powers) * np.sqrt(np.abs(powers)) * _factor(table, position, unit, square["root"] or "")
    factor = _factor(table, position, unit, PER_ROOT_HERTZ.sub("", written))
    # No unit tells the two apart, and nor does Hz, to which Hz²/Hz cancels.
    unit_tells = bool(unit.name) and not unit.dimension.time
    may_be_power = words & _POWER_WORDS or (words & _EITHER_WORDS and not unit_tells) or re.search(r"²|\^2", name)
    if may_be_power and not words & _ROOT_WORDS and not PER_ROOT_HERTZ.search(written):
        own = written or "1"
        fix = f'write its unit as "{name} [{own}^2/Hz]" for the first, or "{name} [{own}/sqrt(Hz)]" for the second'
        raise table.header_error(f"may be a power spectral density or its root; {fix}", position)
    return converted(cells, factor)


def _factor(table: DataTable, position: int, unit: Unit, text: str | None = None) -> float:
    own = column_unit(table, position, text)
    if own.dimension != unit.dimension:
        example = Heading(table.headings[position].name, unit.name)
        raise table.header_error(f'needs {unit.dimension}, got {own.dimension}; write it as "{example}"', position)
    return own.convert(1, unit)
