"""Where the examples, the known answers and the manual are."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXPERIMENTS = ROOT / "experiments"
CONVENTIONS = ROOT / "tests" / "conventions"
KNOWN = ROOT / "tests" / "known"
SINGLE_GATES = sorted(
    path for path in EXPERIMENTS.glob("*.toml") if "\n[gates." not in path.read_text(encoding="utf-8")
)
"""The examples that are no gate sets."""


def experiment_path(name):
    """The convention file of that name, or else the example."""
    convention = CONVENTIONS / f"{name}.toml"
    return convention if convention.exists() else EXPERIMENTS / f"{name}.toml"


def manual_section(page, heading):
    """The text under a second-level heading of a page of the manual."""
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    return re.search(rf"^## {re.escape(heading)}\n(.*?)(?=^## |\Z)", text, re.DOTALL | re.MULTILINE)[1]
