"""A pulse optimizer for quantum gates. The names in `__all__` are the public interface."""

from importlib import import_module
from types import FunctionType
from typing import TYPE_CHECKING, Any

from qcde.caller import ShownInNotebooks

if TYPE_CHECKING:
    from qcde import de
    from qcde.errors import InputError, QcdeError
    from qcde.experiment.builder import build
    from qcde.experiment.chips.chip import Chip
    from qcde.experiment.chips.loading import load_any as load
    from qcde.experiment.experiment import Experiment
    from qcde.pulses.cost_terms import PulseCost
    from qcde.report import figures, write_report
    from qcde.runs.gate_set import GateSet
    from qcde.runs.gate_set import open_any as open_run
    from qcde.runs.result import Result
    from qcde.workflows.calibration.ask_tell import Calibration
    from qcde.workflows.check import check
    from qcde.workflows.export import export_pulses
    from qcde.workflows.fit import fit
    from qcde.workflows.optimization.optimize import optimize
    from qcde.workflows.optimization.resume import resume
    from qcde.workflows.scans.shortest import shortest
    from qcde.workflows.scans.sweep import resume_sweep, sweep
    from qcde.workflows.simulate import benchmark, simulate
    from qcde.workflows.verify import verify

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "Chip",
    "Experiment",
    "GateSet",
    "InputError",
    "PulseCost",
    "QcdeError",
    "Result",
    "benchmark",
    "build",
    "check",
    "de",
    "export_pulses",
    "figures",
    "fit",
    "load",
    "open_run",
    "optimize",
    "resume",
    "resume_sweep",
    "shortest",
    "simulate",
    "sweep",
    "verify",
    "write_report",
]

# Each name is imported on first use, so that `qcde --help` and `qcde.de` do not wait for QuTiP.
_MODULES = {
    "Calibration": "qcde.workflows.calibration.ask_tell",
    "Chip": "qcde.experiment.chips.chip",
    "Experiment": "qcde.experiment.experiment",
    "GateSet": "qcde.runs.gate_set",
    "InputError": "qcde.errors",
    "PulseCost": "qcde.pulses.cost_terms",
    "QcdeError": "qcde.errors",
    "Result": "qcde.runs.result",
    "benchmark": "qcde.workflows.simulate",
    "build": "qcde.experiment.builder",
    "check": "qcde.workflows.check",
    "export_pulses": "qcde.workflows.export",
    "figures": "qcde.report",
    "fit": "qcde.workflows.fit",
    "load": "qcde.experiment.chips.loading",
    "open_run": "qcde.runs.gate_set",
    "optimize": "qcde.workflows.optimization.optimize",
    "resume": "qcde.workflows.optimization.resume",
    "resume_sweep": "qcde.workflows.scans.sweep",
    "shortest": "qcde.workflows.scans.shortest",
    "simulate": "qcde.workflows.simulate",
    "sweep": "qcde.workflows.scans.sweep",
    "verify": "qcde.workflows.verify",
    "write_report": "qcde.report",
}
_OWN_NAMES = {"load": "load_any", "open_run": "open_any"}


def __getattr__(name: str) -> Any:
    if name == "de":
        return import_module("qcde.de")
    if name not in _MODULES:
        raise AttributeError(f"module 'qcde' has no attribute {name!r}")
    found = getattr(import_module(_MODULES[name]), _OWN_NAMES.get(name, name))
    if isinstance(found, FunctionType):
        found = import_module("qcde.blas").one_blas_thread()(found)
        found.__name__ = found.__qualname__ = name
        found = import_module("qcde.signatures").checking_types(found)
        found = import_module("qcde.notebook.bar").with_progress_bar(found)
        found.__module__ = __name__  # so that pickle finds this one, and not the one inside it
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _as_html(subject: ShownInNotebooks) -> str:
    with import_module("qcde.blas").one_blas_thread():
        return import_module("qcde.notebook.views").as_html(subject)


ShownInNotebooks.as_html = _as_html
