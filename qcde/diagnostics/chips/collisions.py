"""Collisions of frequencies on a gate's patch, as the reason for a missed goal.

A transition from one of the gate's dressed states, to a state that the gate should not reach, is detuned by δ and
coupled by Ω: by one photon of a tone, by two, or with no tone by the couplings themselves. Under a pulse that rises
within a time τ it takes a share of about

    Ω² / (Ω² + δ²) / (1 + (δτ)⁴)
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.caller import worded
from qcde.diagnostics.chips.decay import in_words
from qcde.experiment.chips.chip import in_hertz
from qcde.experiment.phrases import listed
from qcde.physics.operators import idle_point, matrix_at
from qcde.pulses.control import Control
from qcde.runs.result import Result
from qcde.scalar import TIME

MOST_TOLD = 2
_RISE = 1 / 20
"""τ, as a share of the duration."""
_STRONGLY_MIXED = 0.01


class Collision(NamedTuple):
    share: float
    cause: str
    first: int
    second: int
    detuning: float


def collisions(result: Result) -> list[str]:
    """A sentence for each of the worst, if they may cost as much as the goal."""
    if result.experiment.problem.has_parts or result.record.goal is None:
        return []
    patch = _Patch(result)
    found = [*patch.mixed_at_idle(), *(each for control in patch.tones for each in patch.driven_by(control))]
    worst = sorted((each for each in found if each.share > result.record.goal / 2), reverse=True)
    return [patch.in_words(each) for each in worst[:MOST_TOLD]]


class _Patch:
    def __init__(self, result: Result) -> None:
        self._result = result
        self._device = device = result.experiment.device
        self._dressed = device.dressed()
        self._levels = np.indices(tuple(device.levels.values())).reshape(len(device.levels), -1)
        others = result.experiment.document["target"].get("others", {})
        highest = np.array([others.get(name, "spectator") == "spectator" for name in device.levels])
        self._is_own: Array = np.all(self._levels <= highest[:, None], axis=0)
        watching = self._levels[[name in others for name in device.levels]]
        moves_a_spectator = (watching[:, :, None] != watching[:, None, :]).any(axis=0)
        self._is_unwanted = self._is_own & (moves_a_spectator | ~self._is_own[:, None])
        self._gaps = self._dressed.energies[:, None] - self._dressed.energies
        self.tones = [control for control in device.controls if control.carrier]

    def mixed_at_idle(self) -> Iterator[Collision]:
        mixing = np.abs(self._dressed.vectors.toarray()) ** 2 * self._is_own
        np.fill_diagonal(mixing, 0)
        if mixing.max() > _STRONGLY_MIXED:
            yield self._worst(mixing, self._gaps, "At idle, the coupling alone mixes")

    def driven_by(self, control: Control) -> Iterator[Collision]:
        carrier = abs(control.carrier or 0)
        rabi = self._rabi(control)
        detunings = np.abs(self._gaps) - carrier
        yield self._worst(self._shares(np.abs(rabi), detunings), detunings, f"The tone of {control.name} drives")
        rising = rabi * (self._gaps > 0)
        twice = np.abs(rising @ (rising * detunings / (detunings**2 + np.abs(rabi) ** 2 + 1e-300))) / 2
        detunings = np.abs(self._gaps) - 2 * carrier
        yield self._worst(self._shares(twice + twice.T, detunings), detunings, f"Two photons of {control.name} drive")

    def in_words(self, collision: Collision) -> str:
        before = self._levels[:, collision.first]
        after = self._levels[:, collision.second]
        moved = {name: (a, b) for name, a, b in zip(self._device.levels, before, after, strict=True) if a != b}
        steps = listed((f"{name} from {a} to {b}" for name, (a, b) in moved.items()), "and")
        gate = self._result.experiment.name
        longer = worded(f"--set gates.{gate}.pulse.duration=…", f"gates.{gate}.pulse.duration")
        return (
            f"A collision of frequencies. {collision.cause} {steps}, which is only {self._hertz(collision.detuning)} "
            f"off resonance. Move the frequency of {listed(moved)} away, play the gate through other controls, "
            f"such as the other direction of a link, or give it more time with {longer}"
        )

    def _rabi(self, control: Control) -> Complexes:
        """Between the dressed states, at the pulse's largest sample."""
        device = self._device
        point = idle_point(device.controls) | {TIME: np.float64(0)}
        peak = np.abs(self._result.pulses[control.name] - control.idle).max()
        channel = control.channels[0]
        driven = matrix_at(device.model().hamiltonian, point | {channel: point[channel] + peak}, device.scope.size)
        vectors = self._dressed.vectors
        return 2 * (vectors.conj().T @ (driven - device.idle()) @ vectors).toarray()

    def _shares(self, rabi: Reals, detunings: Reals) -> Array:
        rise = _RISE * self._result.experiment.problem.grid.duration
        return self._is_unwanted * rabi**2 / (rabi**2 + detunings**2 + 1e-300) / (1 + (detunings * rise) ** 4)

    def _worst(self, shares: Reals, detunings: Reals, cause: str) -> Collision:
        second, first = np.unravel_index(np.argmax(shares), shares.shape)
        return Collision(float(shares.max()), cause, int(first), int(second), abs(float(detunings[second, first])))

    def _hertz(self, rate: float) -> str:
        clock = self._device.clock
        return in_words(in_hertz(rate, clock), bool(clock.time.symbols), 3)
