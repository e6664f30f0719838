"""An experiment from QuTiP's objects, for notebooks.

It goes through the same document as a file does, so it is checked alike and its run folder is complete.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.building.filing import copied, with_files
from qcde.experiment.building.store import Store, first_operator, is_matrix, is_term, subsystem_sizes
from qcde.experiment.building.targets import target_table
from qcde.experiment.document.fields import under, whole
from qcde.experiment.document.overrides import Overrides, as_changes, make_changes, plain_data
from qcde.experiment.experiment import Experiment
from qcde.experiment.loading import from_parts
from qcde.signatures import described

Terms: TypeAlias = Any
"""An operator, or QuTiP's list form: `[H0, [H1, "u"], [H2, "cos(w*t)"], [H3, 0.5], [H4, array]]`."""


def build(
    hamiltonian: Terms,
    *,
    controls: Mapping[str, Any],
    duration: float | str,
    samples: int,
    target: Any = None,
    targets: Sequence[Mapping[str, Any]] | None = None,
    robust: Mapping[str, Any] | None = None,
    collapse: Terms = (),
    parameters: Mapping[str, Any] | None = None,
    levels: int | Sequence[int] | Mapping[str, int] | None = None,
    circuits: Mapping[str, Mapping[str, Any]] | None = None,
    curves: Mapping[str, Any] | None = None,
    spectra: Sequence[Mapping[str, Any]] | None = None,
    avoid: Sequence[Mapping[str, Any]] | None = None,
    optimizer: Mapping[str, Any] | None = None,
    overrides: Overrides | None = None,
    name: str = "experiment",
) -> Experiment:
    """Make an experiment from QuTiP's operators, with no file.

    A state evolves by dψ/dt = −i·H(t)·ψ. Bare numbers are taken as they are, with no 2π. Text such as "25 MHz" is a
    quantity, as in an experiment file.

    Parameters
    ----------
    hamiltonian : Qobj, list or str
        An operator, or a list of operators and of `[operator, coefficient]`. An operator is a `Qobj` or a matrix of
        NumPy or SciPy. A coefficient is a number, an expression in the controls, the parameters and `t`, or an array
        of shape (samples,), each value of which holds for one sample. With `levels`, the whole Hamiltonian may
        instead be text, as in an experiment file.
    controls : dict
        By name, a control's `max`, its `(min, max)`, or its whole table.
    duration : float or str
        The length of the pulse. Its unit, if it has one, is that of every time in the results.
    samples : int
        The number of samples.
    target : Qobj, str, tuple, list or dict
        A gate or its name; two states `(initial, final)`, of which the first may be a density matrix; a list of pairs
        of kets; or the whole `[target]` table, in which a `Qobj` may stand for any gate, state or operator.
    targets : list of dict, optional
        In place of `target`, the tables of `[[targets]]`, each with its own `weight` and `robust`.
    robust : dict, optional
        The `[robust]` table, such as `{"vary": {"u": {"gain": [0.98, 1, 1.02]}}}`.
    collapse : list, optional
        The Lindblad operators, each in the form of `hamiltonian`.
    parameters : dict, optional
        By name, the numbers or quantities that the expressions use.
    levels : list of int or dict, optional
        How many levels of each subsystem to simulate, if that is fewer than the operators have. The others serve to
        check that the pulse holds with more levels. A dict also names the subsystems, in the order of `dims`;
        otherwise they are `q0`, `q1`, ….
    circuits : dict, optional
        By subsystem, its `[circuits]` table.
    curves : dict, optional
        By name, a measured function for the expressions: a file, two arrays `(x, y)`, or two arrays by headings that
        give their units, such as `{"bias [mV]": x, "detuning [MHz]": y}`.
    spectra : list of dict, optional
        The tables of `[[noise.spectra]]`. A `file`, here or in a control's `filter`, may be two arrays as for `curves`.
    avoid : list of dict, optional
        The tables of `[[avoid]]`, such as `{"operator": qutip.fock_dm(3, 2), "max_mean": 1e-3}`.
    optimizer : dict, optional
        The `[optimizer]` table. Its `start` may be an array of shape (samples,) for each control.
    overrides : dict, optional
        Any other keys of an experiment file, by their dotted paths.
    name : str, optional
        Names the run folder.

    Returns
    -------
    Experiment
        For `optimize`, `verify`, `check` and the other functions.

    Raises
    ------
    InputError
        If an argument cannot be understood, or the `dims` of two objects disagree.

    Examples
    --------
    A constant drive of area π flips a qubit:

    >>> import numpy as np, qcde, qutip
    >>> ground, excited = qutip.basis(2, 0), qutip.basis(2, 1)
    >>> flip = qcde.build([qutip.sigmax() / 2, "u"], controls={"u": 2}, duration=2, samples=4, target=(ground, excited))
    >>> bool(qcde.verify(flip, {"u": np.full(4, np.pi / 2)}).infidelity < 1e-12)
    True
    """
    changes = as_changes({} if overrides is None else overrides, copied)
    first = first_operator(hamiltonian)
    taken = [*controls, *(parameters or {}), *(curves or {}), *(step for key in changes for step in key.split("."))]
    store = Store(map(str, taken), first, _levels(levels, None if first is None else subsystem_sizes(first)))
    text = store.expression(hamiltonian, "H", "hamiltonian")
    jumps = [store.expression(jump, f"L{index}_", f"collapse[{index}]") for index, jump in enumerate(_jumps(collapse))]
    noise = {"collapse": jumps, "spectra": [] if spectra is None else list(spectra)}
    tables = {
        "system": {"levels": store.levels, "hamiltonian": text},
        "parameters": parameters,
        "matrices": {},
        "controls": {key: _control_table(each) for key, each in controls.items()},
        "pulse": {"duration": duration, "samples": samples},
        "target": None if target is None and targets is not None else target_table(target),
        "targets": targets,
        "robust": robust,
        "noise": {kind: each for kind, each in noise.items() if each} or None,
        "circuits": circuits,
        "curves": curves,
        "avoid": avoid,
        "optimizer": optimizer,
    }
    document = {key: copied(table, key) for key, table in tables.items() if table is not None}
    make_changes(document, changes)
    _follow_levels(store, document)
    document = plain_data(with_files(document, store), "")
    try:
        return from_parts(document, name, store.files)
    except InputError as error:
        raise InputError(*(_in_terms_of_arguments(mistake, store) for mistake in error.mistakes)) from None


def _control_table(control: Any) -> Any:
    if isinstance(control, list | tuple) and len(control) == 2:
        return {"min": control[0], "max": control[1]}
    return control if isinstance(control, Mapping) else {"max": control}


def _jumps(collapse: Terms) -> Sequence[Terms]:
    if is_matrix(collapse) or isinstance(collapse, str):
        return [collapse]
    if is_term(collapse):
        raise bad_input("collapse", "needs a list of operators; write one with a coefficient as [[L, coefficient]]")
    is_number = getattr(collapse, "ndim", None) == 0
    if collapse is not None and (is_number or not isinstance(collapse, Iterable) or isinstance(collapse, Mapping)):
        raise bad_input("collapse", f"needs a list of operators, got {described(collapse)}")
    return [] if collapse is None else list(collapse)


def _levels(levels: int | Sequence[int] | Mapping[str, int] | None, dims: list[int] | None) -> dict[str, int]:
    """By subsystem. `dims` are those of the Hamiltonian's operators, if it has any."""
    if levels is None and dims is None:
        raise bad_input("levels", 'is missing, and a Hamiltonian that is text needs it, as in levels={"q": 3}')
    given = plain_data(levels, "levels")
    usual = _numbered(dims or [])
    if levels is None:
        return usual
    if not isinstance(given, dict):
        given = _numbered(given if isinstance(given, list) else [given])
    elif given.keys() <= usual.keys():
        given = usual | given
    with under("levels"):
        counts = [whole(2)(count) for count in given.values()]
    if dims and (len(counts) != len(dims) or any(count > most for count, most in zip(counts, dims, strict=True))):
        raise bad_input("levels", f"needs a number up to each of the operators' dims {dims}, got {counts}")
    return dict(zip(given, counts, strict=True))


def _numbered(counts: Sequence[int]) -> dict[str, int]:
    return {f"q{index}": count for index, count in enumerate(counts)}


def _follow_levels(store: Store, document: Mapping[str, Any]) -> None:
    """An override may have renamed or regrouped the subsystems."""
    system = document.get("system")
    levels = system.get("levels") if isinstance(system, Mapping) else None
    if not isinstance(levels, Mapping) or (store.is_cut and len(levels) != len(store.dims)):
        return
    if all(isinstance(count, int) and count > 0 for count in levels.values()):
        store.levels = dict(levels)


def _in_terms_of_arguments(mistake: Mistake, store: Store) -> Mistake:
    """The reader speaks of the names and files that were made here, which the caller has never seen."""
    section, _, rest = (mistake.key or "").partition(".")
    origin = store.origins.get(rest.partition(".")[0]) if section in ("matrices", "curves") else None
    message = re.sub(r'write "plus_hc\(.*\)"', 'add the term [operator.dag(), "conj(coefficient)"]', mistake.message)
    message = message.replace('loss = ["sqrt(gamma) * L"] under [noise]', 'overrides={"noise.loss": [gamma**0.5 * L]}')
    words = dict.fromkeys(re.findall(r"\w+", message))
    if meanings := [f"{word} is {store.origins[word]}" for word in words if word in store.origins]:
        message = f"{message} ({', '.join(meanings)})"
    file = None if mistake.file in store.files else mistake.file
    return replace(mistake, message=message, key=origin or mistake.key, file=file)
