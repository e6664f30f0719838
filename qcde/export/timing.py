"""The time grid in nanoseconds, and whether it fits an instrument's clock."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qcde.errors import bad_input
from qcde.experiment.language.units import conversion
from qcde.export.pulse import Pulse

MAX_SAMPLES = 1_000_000


def nanoseconds(pulse: Pulse, time: float) -> float:
    unit = pulse.experiment.units.time
    if not unit:
        fix = 'give the experiment units, such as duration = "20 ns", or export it as npz'
        raise bad_input("pulse.duration", f"{pulse.format} needs real times, and this has no unit; {fix}")
    return float(f"{time * conversion(unit, 'ns'):.15g}")


def whole(value: float) -> int | None:
    return round(value) if math.isclose(value, round(value), rel_tol=1e-9) else None


def own_rate(pulse: Pulse) -> float:
    """In GS/s."""
    return float(f"{1 / nanoseconds(pulse, pulse.problem.grid.dt):.14g}")


def rate_and_repeats(pulse: Pulse, rates: Sequence[float]) -> tuple[float, int]:
    """Which of an instrument's rates, in GS/s, plays the pulse, and how often each sample is written for that.

    A sample is written once, unless `--hold` asks for longer samples to be repeated. An instrument with no rates
    plays the pulse's own, which is 0 if it has no units.
    """
    if not rates:
        return own_rate(pulse) if pulse.experiment.units.time else 0.0, 1
    step = nanoseconds(pulse, pulse.problem.grid.dt)
    rate = min(rates, key=lambda each: whole(step * each) or math.inf)
    repeats = whole(step * rate)
    if repeats is None or (repeats > 1 and not pulse.options.hold):
        fix = f'optimize again with sample_rate = "{rate:g} GS/s"'
        if "samples" in pulse.experiment.document["pulse"]:
            fix += " in place of pulse.samples"
        if repeats:
            fix += f", or pass --hold to write each sample {repeats} times, which is the same pulse"
        rule = f"{pulse.format} plays {' or '.join(f'{each:g}' for each in rates)} GS/s"
        raise bad_input("pulse.sample_rate", f"{rule}, and the pulse has {1 / step:.6g} GS/s; {fix}")
    if repeats * pulse.problem.grid.samples > MAX_SAMPLES:
        raise bad_input("pulse.duration", f"an export holds at most {MAX_SAMPLES:,} samples; shorten the pulse")
    return rate, repeats


def padding_samples(pulse: Pulse, repeats: int = 1) -> int:
    """The padding as a count of samples, each cut into `repeats`. It is 0 if no such count can be written."""
    grid = pulse.problem.grid
    count = whole(grid.padding / grid.dt * repeats) or 0
    return count if count <= MAX_SAMPLES else 0


def has_whole_padding(pulse: Pulse, repeats: int) -> bool:
    return bool(padding_samples(pulse, repeats))


class Lengths(NamedTuple):
    """The numbers of samples that a generator plays without adding zeros of its own."""

    step: int
    shortest: int
    longest: int | None = None

    def fit(self, count: int) -> bool:
        return self.shortest <= count <= (self.longest or count) and count % self.step == 0

    def check(self, pulse: Pulse, count: int, rate: float) -> None:
        """Refuse `count` samples at `rate`, in GS/s, if they do not fit."""
        if self.longest and count > self.longest:
            rule = f"{pulse.format} holds at most {self.longest:,} samples of this control, got {count:,}"
            raise bad_input("pulse.duration", f"{rule}; shorten the pulse")
        if not self.fit(count):
            missing = max(self.shortest - count, -count % self.step)
            duration = nanoseconds(pulse, pulse.problem.grid.duration) + missing / rate
            unit = "ns" if rate == 1 else "samples"
            rule = f"{pulse.format} needs at least {self.shortest} {unit}, in steps of {self.step} {unit}"
            fix = f'optimize again with {missing / rate:.6g} ns more: duration = "{duration:.13g} ns"'
            fix += f' and sample_rate = "{rate:.13g} GS/s"'
            fix += " in place of pulse.samples" if "samples" in pulse.experiment.document["pulse"] else ""
            raise bad_input("pulse.duration", f"{rule}, got {count} {unit}; {fix}")


ZURICH_RATES = (2.0, 2.4)
"""In GS/s: that of the SHF generators, and that at which LabOne Q runs an HDAWG without them."""
QUA_LENGTHS = Lengths(step=4, shortest=16)
