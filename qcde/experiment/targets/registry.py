"""The kinds of target. A new one is a module of this package, and a line here."""

from __future__ import annotations

from qcde.experiment.targets.expectation import WrittenObservable, WrittenOperatorTransfer
from qcde.experiment.targets.gate import WrittenGate
from qcde.experiment.targets.kind import WrittenKind
from qcde.experiment.targets.readout import WrittenReadout
from qcde.experiment.targets.transfer import WrittenPairs, WrittenTransfer

KINDS: list[type[WrittenKind]] = [
    WrittenReadout,
    WrittenOperatorTransfer,
    WrittenObservable,
    WrittenTransfer,
    WrittenPairs,
    WrittenGate,
]
"""The first that a table asks for is taken."""
