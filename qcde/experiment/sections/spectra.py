"""The tables `[[noise.spectra]]`: which quantity fluctuates, and with what spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from qcde.errors import InputError, bad_input
from qcde.experiment import limits
from qcde.experiment.device.definitions import Definitions
from qcde.experiment.device.device import Device
from qcde.experiment.document import forms
from qcde.experiment.document.fields import Table, as_flag, as_number, as_text, under
from qcde.experiment.files.opening import COLUMNS, as_columns
from qcde.experiment.files.spectrum_file import PER_ROOT_HERTZ, SQUARE_PER_HERTZ, parse_spectrum
from qcde.experiment.language.quantities import Clock, real_in
from qcde.experiment.language.units import NO_UNIT, Unit, unit_named
from qcde.experiment.phrases import shown, suggestion
from qcde.experiment.sizes import check_memory
from qcde.physics.problem import Problem
from qcde.physics.spectra import Fluctuation, GaussianBump, Lorentzian, MeasuredSpectrum, PowerLaw, Spectrum, Static

KEY = "noise.spectra"
SPECTRUM_KEYS: forms.Keys = {
    "of": forms.text("The parameter or the control that fluctuates."),
    "relative": forms.flag("Whether the quantity is multiplied by 1 + β, and not increased by β."),
    "rms": forms.quantity("The standard deviation of β. With no other key, β is constant during a pulse."),
    "correlation_time": forms.quantity("With `rms`, the τ of a Lorentzian spectrum."),
    "centre": forms.quantity("With `rms` and `width`, the frequency of a Gaussian bump."),
    "width": forms.quantity("The σ of that bump."),
    "density": forms.quantity("The one-sided √S at the frequency `at`, per √Hz, which is not written."),
    "at": forms.quantity("The frequency at which `density` holds; 1 Hz if absent."),
    "exponent": forms.quantity("S falls as 1/f to this power; 0 if absent."),
    "from": forms.quantity("The lowest frequency of that power law."),
    "to": forms.quantity("Its highest frequency."),
    "file": forms.text("The file of a measured √S."),
    "columns": COLUMNS,
}
_STEEPEST = 8
_MOST_ENTRIES = 1_000
_MOST_CYCLES = 10**6
_BYTES_AN_ENTRY = 8 * 16 * 4
"""For an entry of the propagator in one sample: about eight nodes, and four complex copies of each."""


@dataclass(frozen=True)
class _Entry:
    """One table, with readers for its values."""

    table: Table
    clock: Clock
    unit: Unit
    """That of the noise."""
    reason: str
    """Why the noise has that unit."""

    def size(self, value: object) -> float:
        if isinstance(value, str) and PER_ROOT_HERTZ.search(value):
            raise bad_input(None, f"the /√Hz is not written; write {shown(PER_ROOT_HERTZ.sub('', value))}")
        if isinstance(value, str) and SQUARE_PER_HERTZ.search(value):
            raise bad_input(None, f"{shown(value)} is a power spectral density; give its root, and leave out the /√Hz")
        try:
            size = real_in(self.unit, value)
        except InputError as error:
            raise bad_input(None, f"{error}; {self.reason}") from None
        if not 0 <= size < 1e50:
            raise bad_input(None, f"must be from 0 to 1e50, got {shown(value)}")
        return size

    def frequency(self, value: object) -> float:
        """In cycles per unit of time."""
        return _moderate(real_in(self.clock.rate, value), value) / math.tau

    def positive_frequency(self, value: object) -> float:
        return _positive(self.frequency(value), value)

    def time(self, value: object) -> float:
        return _positive(_moderate(real_in(self.clock.time, value), value), value)

    @property
    def second(self) -> float:
        return unit_named("s").convert(1, self.clock.time) if self.clock.time.symbols else 1.0

    def keep_to(self, *names: str) -> None:
        others = [name for name in SPECTRUM_KEYS if name not in ("of", "relative", *names)]
        self.table.forbid(others, f"cannot go with {names[0]}; an entry has one spectrum, so remove it or add an entry")


def read_spectra(top: Table, device: Device) -> tuple[Fluctuation, ...]:
    """The entries that have no mistake. The mistakes of the others are noted in the findings of `top`."""
    entries = top.entries.get("noise")
    noise = Table(entries if isinstance(entries, dict) else {}, "noise", top.findings, None)
    return tuple(noise.read_tables("spectra", SPECTRUM_KEYS, _MOST_ENTRIES, partial(_fluctuation, device=device)))


def check_spectra(problem: Problem) -> None:
    """Refuse spectra that the problem as a whole cannot have."""
    if not problem.spectra:
        return
    if any(band.members[0].target.metric is None for _, band in problem.by_band()):
        raise bad_input(
            KEY,
            "needs a gate or pure states as the target. For an observable, an operator or a mixed state the best "
            "pulse is not exact, so the noise's leading-order error is not a filter function; use robust.vary",
        )
    grid = problem.grid
    span = grid.duration + 2 * grid.padding
    needed = _BYTES_AN_ENTRY * problem.dimension**2 * span / grid.dt
    check_memory(needed, f"propagators of {problem.dimension:,} levels", KEY, "use fewer levels, or robust.vary")
    for index, each in enumerate(problem.spectra):
        with under(f"{KEY}[{index}].of"):
            problem.noise_operator(each)
        with under(f"{KEY}[{index}]"):
            cycles = "the number of cycles of its lowest frequency during the pulse"
            limits.check(each.spectrum.band[0] * span, _MOST_CYCLES, cycles, fix="check the units")


def _fluctuation(table: Table, device: Device) -> Fluctuation:
    failures = table.findings.failures
    relative = table.get("relative", as_flag, False)
    found = table.require("of", partial(_quantity, relative, device), '"detuning"')
    if found is None:
        raise InputError()
    name, channels = found
    unit = NO_UNIT if relative else device.units[name]
    reason = "relative noise is a share" if relative else f"noise on {name} is in the unit of {name}"
    spectrum = _kind(table)(_Entry(table, device.clock, unit, reason), device.definitions)
    if table.findings.failures > failures:
        raise InputError()
    in_circuit = any(each and name in each.names for each in device.scope.circuits.values())
    return Fluctuation(name, spectrum, relative, channels, in_circuit and not isinstance(spectrum, Static))


def _quantity(relative: bool, device: Device, value: object) -> tuple[str, tuple[str, ...]]:
    """Its name, and the channels that it stands for."""
    name = as_text(value).strip()
    if name in device.scope.broken:
        raise InputError()
    if name not in device.units:
        raise bad_input(None, f"{shown(name)} is not a parameter or a control; {suggestion(name, device.units)}")
    control = next((each for each in device.controls if name in (each.name, *each.channels)), None)
    if control is None:
        if device.definitions.nominal(name).number == 0 and relative:
            raise bad_input(None, f"{name} is 0, so relative noise does nothing to it; remove relative")
    elif control.iq and name == control.name and not relative:
        parts = " or ".join(control.channels)
        raise bad_input(None, f"{name} is an IQ control; name one of its parts, {parts}, or set relative = true")
    channels = () if control is None else control.channels if name == control.name else (name,)
    names = {name, control.name, *channels} if control else {name}
    if device.equations and names.isdisjoint(device.scope.dependencies(device.equations.hamiltonian.names)):
        raise bad_input(None, f"system.hamiltonian does not depend on {name}, so noise on it does nothing")
    return name, channels


def _kind(table: Table) -> Callable[[_Entry, Definitions], Spectrum]:
    kinds = {"file": _measured, "density": _power_law, "correlation_time": _lorentzian}
    kinds |= {"centre": _bump, "width": _bump, "rms": _static}
    for name, kind in kinds.items():
        if name in table:
            return kind
    table.lacks("density" if {"at", "exponent", "from", "to"} & set(table) else "rms", "give rms, density or file")
    raise InputError()


def _rms(entry: _Entry) -> float:
    return entry.table.require("rms", entry.size, shown(f"1 {entry.unit.name}") if entry.unit.name else "0.01") or 0.0


def _static(entry: _Entry, _: Definitions) -> Spectrum:
    entry.keep_to("rms")
    return Static(_rms(entry))


def _lorentzian(entry: _Entry, _: Definitions) -> Spectrum:
    entry.keep_to("correlation_time", "rms")
    return Lorentzian(_rms(entry), entry.table.get("correlation_time", entry.time, 1.0))


def _bump(entry: _Entry, _: Definitions) -> Spectrum:
    entry.keep_to(*sorted(("centre", "width"), key=lambda name: name not in entry.table), "rms")
    centre = entry.table.require("centre", entry.frequency, '"1 MHz"') or 0.0
    width = entry.table.require("width", entry.positive_frequency, '"100 kHz"') or centre
    if width < 1e-9 * centre:
        entry.table.refuse("width", "must be at least 1e-9 of the centre")
    return GaussianBump(_rms(entry), centre, width)


def _power_law(entry: _Entry, _: Definitions) -> Spectrum:
    entry.keep_to("density", "at", "exponent", "from", "to")
    table = entry.table
    failures = entry.table.findings.failures
    level = table.get("density", entry.size, 0.0) ** 2 * entry.second
    at = table.get("at", entry.positive_frequency, 1 / entry.second)
    exponent = table.get("exponent", _exponent, 0.0)
    low = table.get("from", entry.frequency, 0.0)
    high = table.get("to", entry.positive_frequency, math.inf)
    if table.findings.failures > failures:
        raise InputError()
    if exponent >= 1 and not low:
        fix = "give the lowest frequency above 0, about 1 over the time between calibrations"
        table.refuse("from", f'a power law of exponent {exponent:g} diverges at f = 0; {fix}, as in from = "1 Hz"')
    if exponent <= -1 and high == math.inf:
        fix = 'give the highest frequency, as in to = "1 GHz"'
        table.refuse("to", f"a power law of exponent {exponent:g} diverges at high frequencies; {fix}")
    if not low < high:
        table.refuse("to", f"must be above from, got {shown(table.entries['to'])}")
    return PowerLaw(level, at, exponent, low, high)


def _measured(entry: _Entry, definitions: Definitions) -> Spectrum:
    entry.keep_to("file", "columns")
    columns = entry.table.get("columns", as_columns, None)
    parse = partial(parse_spectrum, frequency_unit=entry.clock.rate, density_unit=entry.unit, columns=columns)
    rows = entry.table.get("file", lambda path: parse(*definitions.attachments.open(path)), None)
    if rows is None:
        raise InputError()
    angular, densities = rows
    return MeasuredSpectrum(tuple((angular / math.tau).tolist()), tuple((densities**2 * entry.second).tolist()))


def _exponent(value: object) -> float:
    if abs(exponent := as_number(value)) > _STEEPEST:
        raise bad_input(None, f"must be from -{_STEEPEST} to {_STEEPEST}, got {shown(value)}")
    return exponent


def _moderate(number: float, value: object) -> float:
    if number < 0:
        raise bad_input(None, f"must not be negative, got {shown(value)}")
    if number and not 1e-24 < number < 1e24:
        raise bad_input(None, f"is too large or too small to compute with, got {shown(value)}; check its unit")
    return number


def _positive(number: float, value: object) -> float:
    if not number:
        raise bad_input(None, f"must be above 0, got {shown(value)}")
    return number
