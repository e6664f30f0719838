"""The look of every figure: colours, sizes, and panels laid out in inches.

A figure is one column wide, so that it stays legible on a phone and fits a paper. Layout engines and mathtext
are left out: they would take most of the report's time, and mathtext would read users' text as markup.
"""

from __future__ import annotations

import math
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter, NullLocator

from qcde.arrays import Array
from qcde.experiment.text import printable

# The colours of Okabe and Ito, which readers with colour blindness can tell apart.
COLOURS = BLUE, ORANGE, GREEN, PINK, RED, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
)
INK = "#1f2933"
GREY = "#7b8794"
FAINT = "#e8ebee"

WIDTH = 5.0
LEFT = 0.78
RIGHT = 0.16
BOTTOM = 0.5
HEADER = 0.3
SMALLEST_INFIDELITY = 1e-16

_SETTINGS: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "sans-serif"],
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.facecolor": "white",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.facecolor": "white",
    "lines.linewidth": 1.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "qcde",
    "pdf.fonttype": 42,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOCK = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    """Build and save figures within this. Matplotlib's settings are global, hence the lock."""
    with _LOCK, matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def blank(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height))


def place(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes at a place given in inches."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=8.5, length=3)
    axes.set_title("", y=1)  # a fixed place spares Matplotlib a search for one
    for axis, bins in ((axes.xaxis, 6), (axes.yaxis, 4 if height > 1.2 else 3)):
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value)))
        axis.set_minor_locator(NullLocator())
    axes.xaxis.set_label_coords(0.5, -0.27 / height)
    axes.yaxis.set_label_coords(-0.56 / width, 0.5)
    return axes


def panels(count: int = 1, *, shared: bool = True, right: float = RIGHT) -> tuple[Figure, list[Axes]]:
    """A figure of stacked panels, the top one first. If `shared`, only the last has numbers on its x axis."""
    height = {1: 2.3, 2: 1.35, 3: 1.05, 4: 0.9}.get(count, 0.68)
    pitch = height + HEADER + (0 if shared else BOTTOM)
    figure = blank(count * pitch + (BOTTOM if shared else 0) + 0.04)
    bottoms = [BOTTOM + row * pitch for row in reversed(range(count))]
    stack = [place(figure, LEFT, bottom, WIDTH - LEFT - right, height) for bottom in bottoms]
    for axes in stack[:-1] if shared else ():
        axes.xaxis.set_major_formatter(NullFormatter())
    return figure, stack


def heading(axes: Axes, text: str, room: int = 26) -> None:
    axes.set_title(short(text, room), loc="left", y=1, pad=6, fontsize=9.5, fontweight="bold")


def legend(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """A single row above the panel, at its right."""
    room = 22 if sum(len(text) for _, text in entries) < 42 else 45 // len(entries)
    box = axes.legend(
        [artist for artist, _ in entries],
        ["?"] * len(entries),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=len(entries),
        frameon=False,
        fontsize=8.5,
        borderpad=0,
        borderaxespad=0.45,
        handlelength=1.3,
        handletextpad=0.4,
        columnspacing=0.8,
    )
    # Set afterwards, as Matplotlib would hide a name that starts with an underscore.
    for label, (_, text) in zip(box.get_texts(), entries, strict=True):
        label.set_text(short(text, room))


def shared_ylabel(stack: Sequence[Axes], text: str) -> None:
    middle = (stack[0].get_position().y1 + stack[-1].get_position().y0) / 2
    stack[0].set_ylabel(text)
    stack[0].yaxis.set_label_coords((LEFT - 0.56) / WIDTH, middle, transform=stack[0].figure.transFigure)


def decades(axes: Axes, lowest: float, highest: float, most_ticks: int = 6) -> None:
    """Make the y axis logarithmic, over the whole decades that hold both values."""
    low = math.floor(math.log10(max(lowest, SMALLEST_INFIDELITY)) - 0.05)
    high = max(math.ceil(math.log10(max(highest, SMALLEST_INFIDELITY))), low + 1)
    axes.set_yscale("log")
    axes.set_ylim(10.0**low, 1.3 * 10.0**high)
    powers = range(high, low - 1, -math.ceil((high - low) / most_ticks))
    axes.yaxis.set_major_locator(FixedLocator([10.0**power for power in powers]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(round(math.log10(value)))))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(axis="y", color=FAINT, linewidth=0.8)
    axes.set_axisbelow(True)


def cells(axes: Axes, values: Array, **options: Any) -> AxesImage:
    """An image whose cells stay sharp, and are stored one pixel each in a vector file."""
    return axes.imshow(values, aspect="auto", interpolation="none", **options)


def goal_line(axes: Axes, goal: float) -> tuple[Artist, str]:
    """Draws the goal, and gives its entry for the legend."""
    return axes.axhline(goal, color=GREEN, linewidth=1, linestyle=(0, (4, 3))), "goal"


def labelled(quantity: str, unit: str | None) -> str:
    return f"{short(quantity, 30)} ({short(unit_text(unit), 14)})" if unit else short(quantity, 40)


def unit_text(unit: str) -> str:
    return re.sub(r"\bu(?=(s|V|A|T|m|W|Hz)\b)", "µ", unit)


def short(text: str, length: int) -> str:
    text = printable(" ".join(text.split()))
    tail = length // 3  # names in a family tend to differ at their ends
    return text if len(text) <= length else text[: length - tail - 1] + "…" + text[len(text) - tail :]


def power_of_ten(power: int) -> str:
    return "1" if power == 0 else "10" + str(power).translate(_SUPERSCRIPTS)


def tick_text(value: float) -> str:
    text = f"{value:.6g}" if abs(value) < 1e5 else f"{value:.4e}"
    digits, _, power = text.partition("e")
    text = f"{float(digits):g}e{int(power)}" if power else text
    return "0" if value == 0 else text.replace("-", "−")
