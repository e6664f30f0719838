"""The shape files of spectrometers and scanners. None holds a duration or a power, unless qcde wrote it.

Bruker, JCAMP-DX    amplitude in percent, phase in degrees
Varian, .RF         phase in degrees, amplitude up to 1023, and optionally a count of time steps and a gate
Siemens, .pta       amplitude up to 1, phase in radians, and a comment after a semicolon
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.experiment.files.splitting import MAX_CELLS
from qcde.experiment.files.tables import DataTable, read_table
from qcde.experiment.text import decode, quoted

_LABEL = re.compile(r'[\s"]*##\s*([^=]*?)\s*=(.*)')
_SIEMENS_KEY = re.compile(r'[\s"]*(PULSENAME|REFGRAD|AMPINT):')
_VARIAN_KEY = re.compile(r'[\s"]*#\s*(MODULATION|EXCITEWIDTH|INVERTWIDTH)\s')
_QUANTITY = r"([0-9][0-9.e+-]*?(?: [^\s.]+)?)\.(?: |$)"


class Shape(NamedTuple):
    shares: Complexes
    """I + iQ as shares of the amplitude that 100% stands for."""
    control: str = ""
    """The control that qcde's export names, or else the title."""
    duration: str | None = None
    full_scales: Mapping[str, str] = MappingProxyType({})
    """By control. Only qcde's own export states these and the duration, in its comments."""


def read_shape(data: bytes, file: str) -> Shape | None:
    """The shape in a file, or None for another kind of file."""
    lines = decode(data, file).split("\n")
    name = file.lower()
    if name.endswith(".pta") or any(map(_SIEMENS_KEY.match, lines[:20])):
        return Shape(_siemens(lines, file))
    if name.endswith(".rf") or any(map(_VARIAN_KEY.match, lines[:100])):
        return Shape(_varian(read_table(data, file)))
    return _bruker(lines, file)


def _bruker(lines: list[str], file: str) -> Shape | None:
    labels = {
        n: (m[1].upper(), m[2].split("$$")[0].strip(' \t,;"')) for n, m in enumerate(map(_LABEL.match, lines)) if m
    }
    first = next((n for n, (name, _) in labels.items() if name == "XYPOINTS"), None)
    if first is None:
        return None
    last = next((n for n in labels if n > first), len(lines))
    # Empty lines in place of the header keep the numbers of the lines in messages right.
    body = "\n" * (first + 1) + "\n".join(line.split("$$")[0] for line in lines[first + 1 : last])
    fields = dict(labels.values())
    shares = _bruker_shares(read_table(body.encode(), file), fields.get("NPOINTS"))
    comments = [line.strip(' \t"')[2:] for line in lines if line.lstrip(' \t"').startswith("$$")]
    # The user's own description comes before these words, and could hold anything.
    notes = " ".join(" ".join(comments).split()).rpartition("A shape holds no duration or power.")[2]
    if fields.get("ORIGIN") != "qcde":
        return Shape(shares, fields.get("TITLE", ""))
    duration = re.search(f"Set the pulse length to {_QUANTITY}", notes)
    scales = re.findall(rf"Set the power of (\S+) so that 100% is {_QUANTITY}", notes)
    control = re.search(r"This file holds the control (\S+)\.", notes)
    return Shape(
        shares.conj() if "the phase is arg(I - iQ)" in notes else shares,
        _unescaped(control[1]) if control else fields.get("TITLE", ""),
        duration[1] if duration else None,
        {_unescaped(name): scale for name, scale in scales},
    )


def _bruker_shares(table: DataTable, announced: str | None) -> Complexes:
    amplitudes, phases = _numbers(table, [2], "an amplitude in percent and a phase in degrees")
    if announced is not None and announced != str(len(phases)):
        raise table.error(f"announces {quoted(announced)} points, and holds {len(phases)}; copy it again")
    table.require(np.abs(amplitudes) <= 100.001, "needs an amplitude of at most 100 percent before the phase")
    return _polar(amplitudes / 100, phases)


def _varian(table: DataTable) -> Complexes:
    """Some programs write 1024 for the full amplitude. The lowest bit of the gate switches the transmitter."""
    phases, amplitudes, *more = _numbers(table, [2, 3, 4], "a phase in degrees, an amplitude and a count of steps")
    counts, gates = [*more, np.ones_like(phases), np.ones_like(phases)][:2]
    table.require(np.abs(amplitudes) <= 1024, "needs an amplitude of at most 1023 after the phase")
    if (peak := np.abs(amplitudes).max()) <= 1:
        raise table.error(
            "has no amplitude above 1, and the full amplitude of a Varian shape is 1023; scale it to that"
        )
    table.require((counts >= 0) & (counts <= MAX_CELLS) & (counts % 1 == 0), "needs a whole count of time steps")
    repeats = counts.astype(int) // max(np.gcd.reduce(counts.astype(int)), 1)
    if not 0 < repeats.sum() <= MAX_CELLS:
        raise table.error(f"needs from 1 to {MAX_CELLS:,} time steps, got {repeats.sum():,}")
    return np.repeat(_polar(amplitudes * (gates % 2 >= 1) / max(peak, 1023), phases), repeats)


def _siemens(lines: list[str], file: str) -> Complexes:
    rows = ["" if re.match(r'[\s"]*[A-Za-z_]+:', line) else re.sub(r";[\s,;]*(\(.*)?$", "", line) for line in lines]
    table = read_table("\n".join(rows).encode(), file)
    amplitudes, phases = _numbers(table, [2], "an amplitude up to 1 and a phase in radians")
    table.require(np.abs(amplitudes) <= 1.00001, "needs an amplitude of at most 1 before the phase")
    table.require(~np.isin(np.abs(phases), (90, 180, 270, 360)), "needs a phase in radians, and this one is in degrees")
    degrees = np.degrees(phases)
    half_turns = 180 * np.round(degrees / 180)
    is_real = np.abs(degrees - half_turns).max() < 0.1  # π is written with few digits
    return _polar(amplitudes, half_turns if is_real else degrees)


def _numbers(table: DataTable, widths: list[int], content: str) -> Reals:
    if table.width not in widths:
        raise table.header_error(f"needs {content} on each line, got {table.width} values")
    # These programs never group thousands.
    return np.array(replace(table, delimiter=",").columns(range(table.width)), float)


def _polar(amplitudes: Reals, degrees: Reals) -> Complexes:
    from scipy.special import cosdg, sindg  # exact at 180°, so a real control stays real

    return amplitudes * (cosdg(degrees % 360) + 1j * sindg(degrees % 360))


def _unescaped(name: str) -> str:
    return re.sub(r"\\(?:x([0-9a-f]{2})|u([0-9a-f]{4}))", lambda match: chr(int(match[1] or match[2], 16)), name)
