"""Units, with ħ = 1 and with Hz carrying 2π.

Scales are exact fractions, so that a change of prefix gives the decimal number that one would type.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from qcde.errors import InputError, bad_input
from qcde.experiment.language.syntax import Node, parse_with_units
from qcde.experiment.phrases import listed, shown

_BASES = ("s", "V", "A", "m", "K", "Sa")
_LARGEST_POWER = 8


@dataclass(frozen=True)
class Dimension:
    """The powers of second, volt, ampere, metre, kelvin and sample."""

    powers: tuple[float, ...] = (0,) * len(_BASES)

    @property
    def time(self) -> float:
        return self.powers[0]

    def __mul__(self, other: Dimension) -> Dimension:
        if other is PURE or self is PURE:
            return self if other is PURE else other
        return Dimension(tuple(_snapped(a + b) for a, b in zip(self.powers, other.powers, strict=True)))

    def __pow__(self, exponent: float) -> Dimension:
        return self if self is PURE else Dimension(tuple(_snapped(each * exponent) for each in self.powers))

    def __str__(self) -> str:
        return _KINDS.get(self) or f"a quantity in {_spelled(dict(zip(_BASES, self.powers, strict=True)))}"


def _snapped(power: float) -> float:
    """Three thirds make a whole."""
    return round(power * 720720, 3) / 720720


def _dimension(**powers: float) -> Dimension:
    return Dimension(tuple(powers.get(base, 0) for base in _BASES))


PURE = Dimension()
TIME = _dimension(s=1)
FREQUENCY = _dimension(s=-1)
SAMPLE_RATE = _dimension(s=-1, Sa=1)
_FIELD = _dimension(V=1, s=1, m=-2)
_FLUX = _dimension(V=1, s=1)
_KINDS = {
    PURE: "a number with no unit",
    TIME: "a time",
    FREQUENCY: "a frequency",
    FREQUENCY**0.5: "the square root of a rate",
    FREQUENCY**2: "a frequency per time",
    SAMPLE_RATE: "a sample rate",
    _dimension(V=1): "a voltage",
    _dimension(A=1): "a current",
    _dimension(m=1): "a length",
    _dimension(V=1, A=1): "a power",
    _FIELD: "a magnetic field",
    _FLUX: "a magnetic flux",
}


@dataclass(frozen=True)
class Unit:
    """`scale` · (2π)^`cycles` of the base units."""

    dimension: Dimension = PURE
    scale: Fraction = Fraction(1)
    cycles: int = 0
    symbols: tuple[tuple[str, int], ...] = ()

    @property
    def name(self) -> str:
        return _spelled(dict(self.symbols))

    @property
    def hertz(self) -> int:
        """The power to which it holds Hz, with any prefix."""
        return sum(power for symbol, power in self.symbols if symbol.endswith("Hz"))

    @property
    def is_angle(self) -> bool:
        return self.dimension == PURE and any(
            symbol.endswith(("rad", "deg")) and power == 1 for symbol, power in self.symbols
        )

    def __mul__(self, other: Unit) -> Unit:
        powers = dict(self.symbols)
        for symbol, power in other.symbols:
            powers[symbol] = powers.get(symbol, 0) + power
        symbols = tuple((symbol, power) for symbol, power in powers.items() if power)
        dimension = self.dimension * other.dimension
        return Unit(dimension, self.scale * other.scale, self.cycles + other.cycles, symbols)

    def __pow__(self, exponent: int) -> Unit:
        symbols = tuple((symbol, power * exponent) for symbol, power in self.symbols if exponent)
        if any(abs(power) > _LARGEST_POWER for _, power in symbols):
            raise bad_input(None, f"a unit's power may be at most {_LARGEST_POWER}")
        scale = self.scale**exponent if symbols else self.scale
        return Unit(self.dimension**exponent, scale, self.cycles * exponent, symbols)

    def convert(self, number: float, unit: Unit) -> float:
        """`number` of this unit, as a number of `unit`, which has the same dimension."""
        try:
            scaled = float(Fraction(repr(float(number))) * self.scale / unit.scale)
        except OverflowError:
            scaled = math.inf
        converted = scaled * math.tau ** (self.cycles - unit.cycles)
        if not math.isfinite(converted):
            raise bad_input(None, f"{number:g} {self.name} is too large")
        return converted


NO_UNIT = Unit()

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12, "P": 15}
_ELECTRONVOLT_IN_HERTZ = Fraction("1.602176634e-19") / Fraction("6.62607015e-34")
_WITH_PREFIX = {
    "s": Unit(TIME),
    "Hz": Unit(FREQUENCY, cycles=1),
    "eV": Unit(FREQUENCY, _ELECTRONVOLT_IN_HERTZ, cycles=1),
    "rad": Unit(),
    "S": Unit(_dimension(Sa=1)),
    "V": Unit(_dimension(V=1)),
    "A": Unit(_dimension(A=1)),
    "W": Unit(_dimension(V=1, A=1)),
    "Ohm": Unit(_dimension(V=1, A=-1)),
    "F": Unit(_dimension(A=1, s=1, V=-1)),
    "H": Unit(_dimension(V=1, s=1, A=-1)),
    "T": Unit(_FIELD),
    "G": Unit(_FIELD, Fraction(1, 10_000)),
    "Wb": Unit(_FLUX),
    "Phi0": Unit(_FLUX, 1 / (2 * _ELECTRONVOLT_IN_HERTZ)),
    "m": Unit(_dimension(m=1)),
    "K": Unit(_dimension(K=1)),
}
_WITHOUT_PREFIX = {
    "min": Unit(TIME, Fraction(60)),
    "h": Unit(TIME, Fraction(3600)),
    "d": Unit(TIME, Fraction(86400)),
    "cm": Unit(_dimension(m=1), Fraction(1, 100)),
    "deg": Unit(PURE, Fraction(1, 360), cycles=1),
    "%": Unit(PURE, Fraction(1, 100)),
    "ppm": Unit(PURE, Fraction(1, 10**6)),
}
_SPELLINGS = {
    "s": ("sec", "second", "seconds"),
    "min": ("mins", "minute", "minutes"),
    "h": ("hr", "hour", "hours"),
    "d": ("day", "days"),
    "Hz": ("hertz",),
    "deg": ("°", "degree", "degrees"),
    "rad": ("radian", "radians"),
    "S": ("Sa", "sample", "samples", "Sample", "Samples"),
    "Ohm": ("ohm", "Ω"),
    "G": ("gauss", "Gauss"),
    "Phi0": ("Φ0", "Φ₀", "Phi_0", "Φ_0", "phi0"),
}


def _prefixes(symbol: str) -> list[str]:
    """Nobody means megaseconds or nanosamples, so `nS` and `Gs/s` have one reading."""
    sign = {"s": -1, "S": 1}.get(symbol, 0)
    return [prefix for prefix, power in _PREFIXES.items() if sign * power >= 0] if symbol in _WITH_PREFIX else [""]


@lru_cache(maxsize=1)
def _known() -> dict[str, tuple[str, str]]:
    """Every way to write a unit, with its prefix and its own symbol."""
    return {
        prefix + spelling: (prefix, symbol)
        for symbol in _WITH_PREFIX | _WITHOUT_PREFIX
        for prefix in _prefixes(symbol)
        for spelling in (symbol, *_SPELLINGS.get(symbol, ()))
    }


def unit_named(written: str) -> Unit:
    """The unit with a single symbol, such as `MHz`."""
    spelling = written.replace("μ", "u")
    if spelling[-3:] in ("SPS", "sps", "Sps"):
        return unit_named(spelling[:-3] + "S") * unit_named("s") ** -1
    prefix, symbol = _known().get(spelling) or _in_another_case(spelling)
    unit = _WITH_PREFIX.get(symbol) or _WITHOUT_PREFIX[symbol]
    scale = unit.scale * Fraction(10) ** _PREFIXES[prefix]
    return Unit(unit.dimension, scale, unit.cycles, ((prefix + symbol, 1),))


def _in_another_case(written: str) -> tuple[str, str]:
    """`Ghz` and `KHz` can mean one thing only, and `mhz` two."""
    alike = {name: meaning for name, meaning in _known().items() if name.lower() == written.lower()}
    meanings = list(dict.fromkeys(alike.values()))
    if len(meanings) == 1 or written == "Mhz":
        return meanings[-1]
    if meanings:
        cause = "milli or mega" if {prefix for prefix, _ in meanings} == {"m", "M"} else "letter case matters"
        raise bad_input(None, f"the unit {shown(written)} is ambiguous ({cause}); write {listed(alike)}")
    raise _unknown(written)


def _unknown(written: str) -> InputError:
    if written.lower() in ("nan", "inf", "infinity"):
        return bad_input(None, "needs a finite number")
    if written.lower().startswith("db"):
        return bad_input(None, f"{shown(written)} is not linear; give the amplitude in a unit such as mV")
    return bad_input(None, f"unknown unit {shown(written, 30)}; units are such as ns, us, MHz, rad/ns and mV")


def _spelled(powers: Mapping[str, float]) -> str:
    def raised(symbol: str) -> str:
        return symbol if abs(powers[symbol]) == 1 else f"{symbol}^{abs(powers[symbol]):g}"

    above = "*".join(raised(symbol) for symbol in powers if powers[symbol] > 0)
    below = "".join(f"/{raised(symbol)}" for symbol in powers if powers[symbol] < 0)
    return (above or "1") + below if below else above


def parse_unit(text: str) -> Unit:
    """A unit such as `rad/ns`, `/us` or `MHz/mV^2`. Empty text is no unit."""
    try:
        tree = parse_with_units(f"1 {text}")
    except InputError:
        raise _not_a_unit(text) from None
    return _unit_of(tree, text)


def _unit_of(node: Node, text: str) -> Unit:
    match node.kind, node.operands:
        case "number", _ if node.number == 1:
            return NO_UNIT
        case "name", _:
            return unit_named(node.name)
        case "product", factors:
            return math.prod((_unit_of(factor, text) for factor in factors), start=NO_UNIT)
        case "inverse", (divisor,):
            return _unit_of(divisor, text) ** -1
        case "power", (base, exponent) if exponent.text.lstrip("+-").isdecimal() and len(exponent.text) < 3:
            return _unit_of(base, text) ** int(exponent.text)
    raise _not_a_unit(text)


def _not_a_unit(text: str) -> InputError:
    return bad_input(None, f"{shown(text)} is not a unit such as ns, MHz or rad/ns")


def conversion(from_unit: str, to_unit: str) -> float:
    """The factor that turns a number in one unit into a number in the other."""
    source = parse_unit(from_unit)
    target = parse_unit(to_unit)
    if source.dimension != target.dimension:
        kinds = f"{shown(from_unit)} is {source.dimension}, and {shown(to_unit)} is {target.dimension}"
        raise bad_input(None, f"cannot convert between units of different kinds: {kinds}")
    return source.convert(1, target)
