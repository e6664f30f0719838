"""Limits on what the states do along the pulse.

For an operator O, the d initial states ρ_j of the target and the members m with their weights w_m, the *path* is
g_mj(t) = Tr(O·ρ_mj(t)). It runs over the pulse and its padding, which together last T, and O is in the frame of H.

    max_mean ≥ Σ_m w_m · (1/d) Σ_j (1/T) ∫ g_mj(t) dt
    max_peak ≥ g_mj(t) at all times          max_final ≥ g_mj at the end          for every m and j

In the transfer of an operator A, the place of ρ is taken by A / Tr|A|.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Bound = Literal["max_mean", "max_peak", "max_final"]

BOUNDS: dict[Bound, str] = {"max_mean": "mean", "max_peak": "peak", "max_final": "final value"}
"""With what each limits, in words."""


@dataclass(frozen=True)
class Avoid:
    """One bound of an entry of `[[avoid]]`. Each member has its own matrix of the operator, in `Member.avoided`."""

    entry: int
    text: str
    bound: Bound
    limit: float
    least: float
    """No state gives less: the lowest eigenvalue, or 0 if that is lower and population can be lost."""

    @property
    def key(self) -> str:
        return f"avoid[{self.entry}].{self.bound}"

    @property
    def room(self) -> float:
        """The limit, counted from the least value."""
        return self.limit - self.least
