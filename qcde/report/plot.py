"""A figure with the words that go with it, and numbers and members as a page writes them."""

from __future__ import annotations

import io
import math
from dataclasses import dataclass

from matplotlib.figure import Figure

from qcde.experiment.experiment import Experiment
from qcde.physics.problem import Member
from qcde.physics.states import MIXED
from qcde.report.style import power_of_ten, short, styled, unit_text

PRINT_DPI = 300
_NO_DATES: dict[str, dict[str, str | None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}

ROUNDING = 1e-15
"""What is left of a perfect score, on either side of zero."""


@dataclass(frozen=True, eq=False)
class Plot:
    name: str
    title: str
    caption: str
    figure: Figure


def rendered(figure: Figure, file_format: str) -> bytes:
    """The figure as a file's content: `png`, `svg` or `pdf`. The same figure gives the same bytes."""
    content = io.BytesIO()
    with styled():
        figure.savefig(
            content, format=file_format, dpi=PRINT_DPI, metadata=_NO_DATES.get(file_format), bbox_inches=None
        )
    return content.getvalue()


def scientific(value: float, decimals: int = 2) -> str:
    """A probability, such as 3.21 × 10⁻⁹ or 0.214."""
    if not math.isfinite(value):
        return "not finite"
    if value < ROUNDING or value >= 0.01:
        return f"{value:.{decimals + 1}g}" if value > ROUNDING else "0"
    digits, power = f"{value:.{decimals}e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}\u00a0×\u00a0"
    return factor + power_of_ten(int(power))


def quantity(value: float, unit: str | None = None) -> str:
    return f"{value + 0.0:.6g}\u00a0{unit_text(unit or '')}".strip().replace("-", "−", int(value < 0))


def parameter_values(experiment: Experiment, member: Member) -> str:
    units = experiment.units.parameters
    return ", ".join(f"{name} = {quantity(value, units.get(name))}" for name, value in member.parameters.items())


def which_member(experiment: Experiment, member: Member) -> str:
    """A clause for a caption, which is empty without an ensemble."""
    return f", for the member with {parameter_values(experiment, member)}" if member.parameters else ""


def from_state(experiment: Experiment, index: int) -> str:
    """The heading of a panel that follows one initial state."""
    label = short(experiment.state_labels[index], 14)
    if label.endswith("+…") and len(experiment.state_labels) == 1:
        label = "ψ"
    return f"from {label}" if label.startswith(MIXED) else f"from |{label}⟩"
