"""Calibration on a device: qcde asks for pulses, the laboratory measures them, and tells their costs."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from qcde.arrays import Reals
from qcde.blas import one_blas_thread
from qcde.errors import bad_input
from qcde.experiment.experiment import Experiment
from qcde.export import Options
from qcde.runs.folder import open_run
from qcde.runs.result import Result
from qcde.signatures import checking_types
from qcde.workflows.arguments import as_experiment
from qcde.workflows.calibration.measuring import Session, begin, calibration_in, from_run, opened, reopened, write_round
from qcde.workflows.watcher import Watcher


class Calibration:
    """Tune a pulse on the device, in rounds of pulses that are asked for and costs that are told.

    With `optimizer.start` and a pulse of many numbers, it searches along the few directions to which the model's gate
    is sensitive. Otherwise it evolves all the numbers, and uses no model.

    Parameters
    ----------
    experiment : Experiment or path
        The controls with their limits, the model, and the start and budgets under `[optimizer]`. The run folder of
        a search, such as one gate of a set, stands for its experiment with its pulse as the start.
    out : path, optional
        The run folder, to start or to continue. `qcde ask` and `qcde tell` can take it up at any moment.
        Without it nothing is written.
    seed : int, optional
        Replaces `optimizer.seed`. The same seed and costs give the same pulses.

    Examples
    --------
    This laboratory wants a pulse whose I samples add up to 400 MHz.

    >>> import qcde
    >>> from qcde.workflows.examples import examples_folder
    >>> calibration = qcde.Calibration(examples_folder() / "calibrate-x.toml", seed=1)
    >>> for _ in range(6):
    ...     calibration.tell([(pulse[0].sum() - 400) ** 2 for pulse in calibration.ask()])
    >>> result = calibration.result()
    >>> bool(abs(result.samples[0].sum() - 400) < 20), result.summary["measured"]["rounds"]
    (True, 6)
    """

    @checking_types
    @one_blas_thread()
    def __init__(
        self,
        experiment: Experiment | str | os.PathLike[str],
        *,
        out: str | os.PathLike[str] | None = None,
        seed: int | None = None,
    ) -> None:
        self._folder = None if out is None else Path(out)
        if not isinstance(experiment, Experiment) and Path(experiment).is_dir():
            if self._folder is not None and self._folder.resolve() == Path(experiment).resolve():
                self._folder = calibration_in(self._folder)
            experiment = from_run(Path(experiment))
        if self._folder is None:
            self._session = begin(as_experiment(experiment), seed, Watcher())
            return
        with opened(as_experiment(experiment), self._folder, Watcher(), seed=seed) as self._session:
            self._session.commit()

    def ask(self) -> Reals:
        """Give the pulses to measure next. They stay the same until they are told.

        Returns
        -------
        ndarray
            Of shape (pulses, channels, samples), in the units of `pulses.csv`. It has no pulses once the goal or a
            budget is reached.
        """
        with self._current() as session:
            if session.folder is not None:
                write_round(session, session.folder, None, Options())
            return session.ask()

    def tell(self, costs: Any) -> None:
        """Take the measured costs of the pulses that were asked for.

        Parameters
        ----------
        costs : array_like
            One number for each pulse, in their order, in any unit and with any offset. Lower is better, and NaN
            marks a failed measurement.
        """
        with self._current() as session:
            session.tell(costs)

    def result(self) -> Result:
        """Give the best estimate from the costs that were told so far.

        Returns
        -------
        Result
            Its `samples` are the pulse. Its `infidelity` is the model's, and the device's figures are under
            `summary["measured"]`.
        """
        with self._current() as session:
            if not session.has_estimate:
                raise bad_input(None, "there is no result until a measured cost has been told.")
            return open_run(session.folder) if session.folder else session.write_result()

    @contextmanager
    def _current(self) -> Iterator[Session]:
        opening = nullcontext(self._session) if self._folder is None else reopened(self._folder)
        with one_blas_thread(), opening as session:
            yield session
