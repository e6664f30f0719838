"""The settings of a search, checked when they are made."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qcde.de.checks import ArgumentError, choice, hint, number, whole_number
from qcde.de.operators import CROSSOVERS, MUTATIONS

SHRINKING = ("lshade", "lsrtde")
ADAPTIVE = ("jde", *SHRINKING, "sussade")
METHODS = (*(f"{mutation}/{crossover}" for mutation in MUTATIONS for crossover in CROSSOVERS), *ADAPTIVE)


def _bare(name: str) -> str:
    """A method's name as SciPy spells it, so that `DE/best/1/bin`, `best1bin` and `L-SHADE` are all known."""
    return "".join(filter(str.isalnum, name.lower().removeprefix("de/")))


_BY_BARE_NAME = {_bare(method): method for method in METHODS}
_SCIPY_WORDS = {
    "deferred": "generation",
    "immediate": "member",
    "random": "uniform",
    "latinhypercube": "latin",
}


@dataclass(frozen=True)
class Settings:
    """How to search. A field left at None takes the method's own default.

    Examples
    --------
    >>> from qcde import de
    >>> de.Settings("best1bin", population=20, mutation=(0.5, 1)).method
    'best/1/bin'
    """

    method: str = "lshade"
    """A classic scheme such as `rand/1/bin` or `best1bin`, or `jde`, `lshade`, `lsrtde` or `sussade`."""
    population: int | None = None
    """NP, a count of members; the first count for a method that shrinks."""
    mutation: float | tuple[float, float] | None = None
    """F, or a range to dither in. A method that adapts F begins there; `lsrtde` keeps it as the mean."""
    crossover: float | None = None
    """CR. A method that adapts CR begins there."""
    init: str | None = None
    """`uniform`, `latin` or `normal`; by default `normal` if `spread` is given, and else `latin`."""
    spread: float | None = None
    """The standard deviation of `normal`, as a share of each coordinate's range; by default 0.1."""
    updating: str = "generation"
    """`generation`, or `member`: one randomly drawn member at a time, replaced at once."""
    tie: str = "trial"
    """Who keeps the place at equal cost: the `trial` or the `member`."""
    repair: str | None = None
    """What becomes of a value outside the box: `midpoint`, `redraw` or `clip`."""
    noisy: bool = False
    """Whether members are read again, so that a lucky reading cannot hold its place."""
    reread: float | None = None
    """The share of the members that are read again after each generation; by default 0.25."""
    pbest: float | None = None
    """The share of the members that count as the best in `current-to-pbest/1` and `lshade`."""
    archive: float | None = None
    """The size of the archive of `lshade`, in populations."""
    memory: int | None = None
    """The number of remembered means in `lshade` and `lsrtde`."""
    final_population: int | None = None
    """The count that `lshade` and `lsrtde` shrink to; by default 4, or half the first count if noisy."""

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if value is not None or getattr(Settings, name) is not None:
                object.__setattr__(self, name, check(name, value))
        self._check_sizes()
        self._check_relevance()

    @property
    def smallest_population(self) -> int:
        """A trial needs its target and this many members less one, all distinct."""
        return 4 if self.method in ADAPTIVE else 1 + MUTATIONS[self.method.rpartition("/")[0]].donors

    def _check_sizes(self) -> None:
        for name in ("population", "final_population"):
            size = getattr(self, name)
            least = self.smallest_population
            if size is not None and size < least:
                raise ArgumentError(name, f"{self.method} needs at least {least} members, got {size}")
        if self.population and self.final_population and self.final_population > self.population:
            problem = f"cannot be above the population of {self.population}, got {self.final_population}"
            raise ArgumentError("final_population", problem)

    def _check_relevance(self) -> None:
        """A setting that would do nothing is a mistake that its author wants to hear of."""
        shrinks = self.method in SHRINKING
        needs = {
            "spread": (self.init in (None, "normal"), 'init = "normal"'),
            "reread": (self.noisy, "noisy = true"),
            "pbest": ("pbest" in self.method or self.method == "lshade", "current-to-pbest/1 and lshade"),
            "archive": (self.method == "lshade", "lshade"),
            "memory": (shrinks, "lshade and lsrtde"),
            "final_population": (shrinks, "lshade and lsrtde"),
        }
        for name, (relevant, owner) in needs.items():
            if getattr(self, name) is not None and not relevant:
                raise ArgumentError(name, f"has an effect only with {owner}; leave it out")
        if shrinks and self.updating == "member":
            raise ArgumentError("updating", f"{self.method} learns by generation, so it cannot take 'member'")
        if self.method.endswith("/whole") and self.crossover == 0:
            raise ArgumentError("crossover", f"must be above 0 for {self.method}, or no trial is ever made")


def _method(name: str, value: Any) -> str:
    if isinstance(value, str) and _bare(value) in _BY_BARE_NAME:
        return _BY_BARE_NAME[_bare(value)]
    raise ArgumentError(
        name,
        f"needs {', '.join(ADAPTIVE)}, or a mutation ({', '.join(MUTATIONS)}) and a crossover "
        f"({', '.join(CROSSOVERS)}) as in rand/1/bin, got {value!r}{hint(value, METHODS)}",
    )


def _mutation(name: str, value: Any) -> float | tuple[float, float]:
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return number(name, value, 0, 2)
    shape = (len(value),) if isinstance(value, list | tuple) else np.shape(value)
    if shape != (2,):
        raise ArgumentError(name, f"needs a number or a pair [low, high], got {value!r}")
    low, high = (number(name, end, 0, 2) for end in value)
    if low > high:
        raise ArgumentError(name, f"needs the lower end first, got {value!r}")
    return low, high


def _word(name: str, value: Any, choices: tuple[str, ...]) -> str:
    translated = _SCIPY_WORDS.get(str(value))
    return translated if translated in choices else choice(name, value, choices)


def _share(name: str, value: Any) -> float:
    if not 0 < number(name, value) <= 1:
        raise ArgumentError(name, f"needs a share above 0 and at most 1, got {value!r}")
    return float(value)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(name, f"needs true or false, got {value!r}")
    return bool(value)


_CHECKS: dict[str, Any] = {
    "method": _method,
    "population": partial(whole_number, least=1),
    "mutation": _mutation,
    "crossover": partial(number, low=0, high=1),
    "init": partial(_word, choices=("uniform", "latin", "normal")),
    "spread": _share,
    "updating": partial(_word, choices=("generation", "member")),
    "tie": partial(_word, choices=("trial", "member")),
    "repair": partial(_word, choices=("midpoint", "redraw", "clip")),
    "noisy": _flag,
    "reread": _share,
    "pbest": _share,
    "archive": partial(number, low=0, high=100),
    "memory": partial(whole_number, least=1),
    "final_population": partial(whole_number, least=1),
}


def given_or(value: float | None, default: float) -> float:
    """`value or default` would lose a 0."""
    return default if value is None else value
