"""What a user says of a pulse file that does not describe itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from qcde.caller import worded
from qcde.errors import InputError, bad_input
from qcde.experiment.document import forms
from qcde.experiment.document.fields import as_flag, one_of, under
from qcde.experiment.language.quantities import positive_in
from qcde.experiment.language.units import parse_unit
from qcde.experiment.phrases import shown

START = "optimizer.start"
_EDGES = ("hold", "krotov")


@dataclass(frozen=True)
class PulseLayout:
    """The flags of `qcde verify`, which are also the keys of `optimizer.start` as a table."""

    columns: tuple[str, ...] = ()
    """A name with its unit for each column of each file, or "-" for a column to skip."""
    arrays: tuple[str, ...] = ()
    """The arrays of a `.npz`, `.mat` or HDF5 file that are its columns, in order."""
    duration: object = None
    """The length of a pulse whose file has no times."""
    full_scale: tuple[object, ...] = ()
    """What 100% stands for: in all shapes, or in each."""
    edges: str | None = None
    """For N + 1 rows on the edges of N samples: "hold" or "krotov"."""
    flip_q: bool = False
    is_start: bool = False

    def key(self, option: str) -> str:
        """An option as this user writes it."""
        return f"{START}.{option}" if self.is_start else worded("--" + option.replace("_", "-"), option)

    def example(self, option: str, value: str) -> str:
        if self.is_start:
            return f'start = {{ file = "…", {option} = "{value}" }}'
        return worded(f'{self.key(option)} "{value}"', f'{option}="{value}"')

    def quantity(self, option: str, value: object, unit: str) -> float:
        """An option's positive value in one of the experiment's units."""
        with under(self.key(option)):
            return positive_in(parse_unit(unit), value)

    def error(self, option: str, message: str) -> InputError:
        return bad_input(self.key(option), message)


def _names(value: object) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) and name.strip() for name in names):
        raise bad_input(None, f"needs names, as a list or with commas between them, got {shown(value)}")
    return tuple(name.strip() for name in names)


_READERS: dict[str, Callable[[Any], Any]] = {
    "columns": _names,
    "arrays": _names,
    "duration": lambda value: value,
    "full_scale": lambda value: tuple(value) if isinstance(value, list | tuple) else (value,),
    "edges": one_of(*_EDGES),
    "flip_q": as_flag,
}
START_KEYS: forms.Keys = {
    "file": forms.one_or_more("The file, or the files over which the controls are spread.", forms.text()),
    "columns": forms.one_or_more('The name and unit of each column, or "-" to skip it.', forms.text()),
    "arrays": forms.one_or_more("The arrays of a .npz, .mat or HDF5 file to read, in order.", forms.text()),
    "duration": forms.quantity("The length of a pulse whose file has no times."),
    "full_scale": forms.one_or_more("What 100% stands for in a Bruker, Varian or Siemens shape.", forms.quantity()),
    "edges": forms.word("How to read N + 1 rows on the edges of N samples.", _EDGES),
    "flip_q": forms.flag("Whether the file has Q with the other sign."),
}
START_FORM = forms.either(
    "A pulse that joins the first population: its file, a table that describes the file, or its samples by control.",
    forms.one_or_more("", forms.text()),
    forms.table("", START_KEYS, ["file"]),
    forms.by_name("", forms.list_of("", forms.quantity())),
    forms.list_of("", forms.one_or_more("", forms.quantity())),
)


def read_layout(options: Mapping[str, Any], is_start: bool = False) -> PulseLayout:
    """The layout that the options spell. An option that is None is not given."""
    found = {}
    for name, read in _READERS.items():
        if options.get(name) is not None:
            with under(PulseLayout(is_start=is_start).key(name)):
                found[name] = read(options[name])
    return PulseLayout(**found, is_start=is_start)
