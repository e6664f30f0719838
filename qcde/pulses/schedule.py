"""What each line plays and when. Scoring, a fit's sequences, circuits and the exports all read it.

A generator puts out a staircase u, which idles between plays. A virtual Z by θ multiplies the later plays of the
controls that follow its qubit by exp(−iθ), so they act as if the qubit had been turned by RZ(θ) (McKay and others,
Phys. Rev. A 96, 022330, 2017). Behind a line with the step response S, the system sees

    u(t) = idle + Σₖ (u[k] − u[k−1]) · S(t − t[k])

This is the envelope. A carrier exp(−iωt) stands in H, with the schedule's own time t.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Reals
from qcde.pulses.control import Control, Grid, channel_names
from qcde.pulses.filters import filtered
from qcde.scalar import SAMPLE_TIME, TIME

_SAME_TIME = 1e-12
"""As a share of the whole time. Two times this close differ only by rounding."""


class Play(NamedTuple):
    """A control holds values[k] from edges[k] to edges[k + 1]. The values of an IQ control are I + iQ."""

    control: str
    edges: Reals
    values: Array

    def delayed(self, delay: float) -> Play:
        return self._replace(edges=self.edges + delay)


class VirtualZ(NamedTuple):
    """RZ(angle) on a qubit, which takes no time."""

    qubit: str
    angle: float
    time: float

    def delayed(self, delay: float) -> VirtualZ:
        return self._replace(time=self.time + delay)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The time from `start` to `end` is simulated. What was played outside it may still ring in the lines."""

    controls: tuple[Control, ...]
    start: float
    end: float
    events: tuple[Play | VirtualZ, ...] = ()
    """In the order of a program. The plays of one control must not overlap."""

    @classmethod
    def of(
        cls,
        controls: Sequence[Control],
        grid: Grid,
        samples: Reals,
        before: Mapping[str, float] | None = None,
        after: Mapping[str, float] | None = None,
    ) -> Schedule:
        """One pulse from t = 0, between its paddings and the Z corrections of each qubit."""
        pulse = cls.of_steps(controls, grid.edges, samples, grid.padding)
        end = grid.duration + grid.padding
        first = [VirtualZ(qubit, angle, pulse.start) for qubit, angle in (before or {}).items()]
        last = [VirtualZ(qubit, angle, end) for qubit, angle in (after or {}).items()]
        return replace(pulse, end=end, events=(*first, *pulse.events, *last))

    @classmethod
    def of_steps(cls, controls: Sequence[Control], edges: Reals, samples: Reals, padding: float = 0.0) -> Schedule:
        """Samples of shape (channels, steps) on any edges, with padding on each side."""
        rows = dict(zip(channel_names(controls), np.asarray(samples, float), strict=True))
        plays = [Play(control.name, edges, control.joined(rows)) for control in controls]
        return cls(tuple(controls), float(edges[0] - padding), float(edges[-1] + padding), tuple(plays))

    @classmethod
    def joined(cls, controls: Sequence[Control], parts: Iterable[Schedule]) -> Schedule:
        """Parts that are each at their time, in the order of a program."""
        parts = list(parts)
        start = min((part.start for part in parts), default=0.0)
        end = max((part.end for part in parts), default=0.0)
        return cls(tuple(controls), start, end, tuple(event for part in parts for event in part.events))

    @property
    def duration(self) -> float:
        return self.end - self.start

    def starting_at(self, time: float) -> Schedule:
        delay = time - self.start
        return Schedule(self.controls, time, self.end + delay, tuple(event.delayed(delay) for event in self.events))

    def after_plays(self, count: int) -> Schedule:
        """The same time, after the same pulse has been played `count` times back to back."""
        plays = [event for event in self.events if isinstance(event, Play)]
        earlier = [play.delayed(-age * self.duration) for age in range(count, 0, -1) for play in plays]
        return replace(self, events=(*earlier, *self.events))

    def angles(self) -> dict[str, float]:
        """The sum of the virtual Zs of each qubit that has any."""
        angles: dict[str, float] = {}
        for event in self.events:
            if isinstance(event, VirtualZ):
                angles[event.qubit] = angles.get(event.qubit, 0.0) + event.angle
        return angles

    def staircase(self, control: Control) -> tuple[Reals, Array]:
        """The edges and the values that the generator puts out for a control. It idles outside the edges."""
        return self._staircases[control.name]

    def at(self, times: Reals, playing: Reals | None = None) -> dict[str, Any]:
        """The channels as the system sees them, and `t`, as arrays that broadcast to the shape of `times`.

        Channels without a filter, and arrays of one value a sample, keep to the sample that plays at the times
        `playing`. That way both ends of a stretch belong to the same sample.
        """
        playing = times if playing is None else playing
        variables = {TIME: times, SAMPLE_TIME: playing}
        for control in self.controls:
            edges, levels = self._staircases[control.name]
            seen = filtered(control.filter, edges, levels, times if control.filter else playing, _idle(control))
            variables.update(zip(control.channels, (seen.real, seen.imag), strict=False))
        return variables

    @property
    def varying(self) -> set[str]:
        """The variables that change within a step: the time, and the channels that pass through a filter."""
        return {TIME}.union(*(control.channels for control in self.controls if control.filter))

    def breaks(self) -> Reals:
        """The times between which H is smooth: both ends, the edges and the filters' kinks."""
        edges = [self._staircases[control.name][0] for control in self.controls]
        times = self._merged(np.unique([self.start, self.end]), np.concatenate([[], *edges]))
        for control, own in zip(self.controls, edges, strict=True):
            if control.filter:
                times = self._merged(times, np.add.outer(own, control.filter.kinks))
        return times + 0.0  # a start of −0.0 would print badly

    def _merged(self, times: Reals, more: Reals) -> Reals:
        more = np.unique(more[(self.start < more) & (more < self.end)])
        close = _SAME_TIME * self.duration
        after = times.searchsorted(more)
        is_new = np.minimum(times[after] - more, more - times[after - 1]) > close
        return np.union1d(times, more[is_new & (np.diff(more, prepend=self.start) > close)])

    @cached_property
    def _staircases(self) -> dict[str, tuple[Reals, Array]]:
        """By control, the edges, and the levels between them."""
        controls = {control.name: control for control in self.controls}
        plays: dict[str, list[Play]] = {name: [] for name in controls}
        angles: dict[str | None, float] = {}
        for event in self.events:
            if isinstance(event, VirtualZ):
                angles[event.qubit] = angles.get(event.qubit, 0.0) + event.angle
            elif event.control in controls:
                angle = angles.get(controls[event.control].follows)
                turned = event.values * np.exp(-1j * angle) if angle else event.values
                plays[event.control].append(event._replace(values=turned))
        return {name: _in_a_row(controls[name], own) for name, own in plays.items()}


def _idle(control: Control) -> complex:
    return control.idle if control.iq else control.idle.real


def _in_a_row(control: Control, plays: list[Play]) -> tuple[Reals, Array]:
    plays = sorted(plays, key=lambda play: play.edges[0])
    edges = np.concatenate([[], *(play.edges for play in plays)])
    levels = np.concatenate([[], *(part for play in plays for part in (play.values, [_idle(control)]))])[:-1]
    ordered = np.maximum.accumulate(edges)
    if (ordered - edges > 1e3 * _SAME_TIME * np.abs(edges).max(initial=0)).any():
        raise ValueError(f"two plays of {control.name} overlap")
    return ordered, levels
