"""The interface of one term of the objective."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from qcde.arrays import Reals
from qcde.evaluation.evaluator import Gradient, Linearization
from qcde.evaluation.work import Work as Work

Accuracy = Literal["rough", "exact", "qutip"]
"""A rough term is good to about 1e-3 for harsh pulses, an exact one to 1e-10, and `qutip` uses no compiled kernel."""


class CostTerm(ABC):
    """A function of the samples, with a value for each member of the ensemble. Lower is better, and 0 is the least.

    `samples` has the shape (pulses, channels, samples) and `member_weights` the shape (pulses, members).
    Derivatives are those of the members' mean under these weights, by the samples flattened to one axis.
    A value is infinite or nan where the pulse has none.
    """

    work: Work
    is_infidelity = False
    """Whether it is a part of the infidelity, which QuTiP's replay must confirm."""
    has_gradient = True
    """If not, the objective takes finite differences."""

    @abstractmethod
    def values(self, samples: Reals) -> Reals:
        """Of shape (pulses, members)."""

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        """Only a term that `has_gradient` is asked for it."""
        raise NotImplementedError

    def linearize(self, samples: Reals, member_weights: Reals) -> Linearization:
        """The rows of residual and their Jacobian. Only a term with a finite `work.jacobian` is asked for them."""
        raise NotImplementedError


class Rows(NamedTuple):
    residual: Reals
    """Of shape (pulses, rows)."""
    jacobian: Reals
    """By the samples, flattened to one axis."""


class Constraint(ABC):
    """Some limits on a pulse. The *excess* over each is 0 where it is kept, and about the share by which it is not.

    The `margin` is a share by which the limits are drawn in.
    """

    work: Work
    weight: float
    """Of the squared excesses in a descent's cost, at the first penalty."""

    @abstractmethod
    def excesses(self, samples: Reals, margin: float) -> Reals:
        """Of shape (pulses, limits)."""

    def rows(self, samples: Reals, margin: float, curved: bool) -> Rows:
        """The excesses and their slopes. If `curved`, rows of no residual may follow, which add their curvature.

        Every constraint needs this, except at the accuracy `qutip`.
        """
        raise NotImplementedError
