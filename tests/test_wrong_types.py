"""Every public function, with one argument at a time replaced by something that makes no sense there.

It may accept the value. If it does not, it must say so with an `InputError` that a notebook's user can act on.
"""

import inspect
import pickle
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import qutip
from scipy import sparse

import qcde
from qcde import de
from tests.qubit import write_qubit

QUICK = {"optimizer.evaluator": "qutip", "optimizer.max_evaluations": 1, "pulse.samples": 2, "optimizer.goal": 0.8}
ATOMS = [
    *(object(), None, 1j, 2.5, np.nan, -3, b"bytes", {1, 2}, print, int, slice(2), Path("\0")),
    *(qutip.sigmax(), qutip.basis(2, 0), qutip.spre(qutip.sigmax()), sparse.eye(3), np.zeros((2, 3)), np.zeros(0)),
    *(np.array(2.5), np.array([None, 1]), np.zeros((2, 2, 2))),
]
TRIES = 30
FUNCTIONS = [name for name in qcde.__all__ if inspect.isfunction(getattr(qcde, name))]


def wrong_value(random, keys, depth=0):
    """An atom, or lists, tuples and dicts of them."""
    form = random.integers(5) if depth < 2 else 0
    if form < 2:
        return ATOMS[random.integers(len(ATOMS))]
    items = [wrong_value(random, keys, depth + 1) for _ in range(random.integers(1, 3))]
    names = [[*keys, 7][index] for index in random.integers(len(keys) + 1, size=len(items))]
    return (items, tuple(items), dict(zip(names, items, strict=True)))[form - 2]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    experiment = qcde.load(write_qubit(folder), QUICK)
    qcde.optimize(experiment, out=folder / "run", seed=1, workers=1, report=False)
    qcde.sweep(experiment, {"optimizer.goal": [0.8]}, out=folder / "sweep", seed=1, workers=1, report=False)
    return folder, experiment


@pytest.fixture
def sound(finished, tmp_path, monkeypatch):
    """A sound value for each name that an argument has."""
    shutil.copytree(finished[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    result = qcde.open_run("run")
    return {
        **{"experiment": finished[1], "path": "qubit.toml", "folder": "run", "run": result, "result": result},
        **{"hamiltonian": [qutip.sigmaz(), [qutip.sigmax(), "u"]], "controls": {"u": 1}, "target": "X"},
        **{"duration": 1, "samples": 2, "pulses": {"drive": [1, 2]}, "over": {"optimizer.goal": [0.8]}},
        **{"format": "npz", "report": False, "workers": 1, "force": True, "out": "out"},
    }


KEYS = {
    "target": ["gate", "initial", "final", "pairs", "subspace", "on", "others", "frame"],
    "overrides": ["pulse.duration", "optimizer.start", "target.gate", "matrices.M", "noise.loss", "system.levels"],
    "optimizer": ["goal", "start", "method", "mutation", "init"],
    "over": ["pulse.duration", "optimizer.goal"],
}


def failures(function, arguments, name, values):
    for value in values:
        try:
            with warnings.catch_warnings(action="ignore"):
                function(**arguments | {name: value})
        except qcde.InputError as error:
            if not error.mistakes or re.search(r"(?<![\w-])--[a-z]|\.(mtx|npy|npz|py)\b", str(error)):
                yield f"{name}={value!r:.70}: {error}"
        except de.ArgumentError:
            assert function.__module__.startswith("qcde.de.")
        except Exception as error:
            yield f"{name}={value!r:.70}: {type(error).__name__}: {error}"


def require_none(found):
    lines = [" ".join(failure.split()) for failure in found]
    assert not lines, "\n".join(lines)


def tried(function, sound, seed):
    random, parameters = np.random.default_rng(seed), inspect.signature(function).parameters
    named = {name: each for name, each in parameters.items() if each.kind is not each.VAR_KEYWORD}
    required = {name: sound.get("experiment") for name, each in named.items() if each.default is each.empty}
    arguments = required | {name: sound[name] for name in named if name in sound}
    for name, parameter in named.items():
        values = [wrong_value(random, KEYS.get(name, ["u", "drive"])) for _ in range(TRIES)]
        # What is a sound value there would only run the whole search again.
        is_switch = isinstance(parameter.default, bool)
        sound_too = [None, -3] if is_switch else [None] if parameter.default is None else []
        sound_too += [print, int] if name in ("progress", "cost", "callback") else []
        values = [value for value in [*ATOMS, *values] if not any(value is each for each in sound_too)]
        yield from failures(function, arguments, name, values)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_refuses_in_its_callers_terms(name, sound):
    sound |= {"circuit": "rz(1) $0;"}
    own = {"open_run": {"path": "run"}, "write_report": {"path": "page.html"}, "resume_sweep": {"folder": "sweep"}}
    own |= {
        "simulate": {"report": None},
        "benchmark": {"report": None, "ideal": True, "lengths": [1, 2, 3, 4], "sequences": 3},
    }
    require_none(tried(getattr(qcde, name), sound | own.get(name, {}), seed=12))


def test_the_options_of_an_export_do_too(sound):
    arguments = {"run": sound["run"], "out": "out.txt"}
    options = ["ports", "carriers", "gate", "qubits", "flip_q", "hold", "no_such_option"]
    values = [*ATOMS, *({"drive": atom} for atom in ATOMS), *([atom] for atom in ATOMS)]
    found = [failures(qcde.export_pulses, arguments | {"format": "openpulse"}, name, values) for name in options]
    require_none(failure for each in found for failure in each)


def test_the_classes_and_their_methods_do_too(sound):
    calibration, result = qcde.Calibration(sound["experiment"], seed=1), sound["result"]
    calibration.ask()
    callables = [qcde.Calibration, calibration.tell, result.hamiltonian, result.collapse_operators]
    require_none(failure for each in callables for failure in tried(each, sound, seed=12))


@pytest.mark.parametrize("name", [name for name in de.__all__ if inspect.isfunction(getattr(de, name))] + ["Settings"])
def test_the_engine_refuses_with_its_own_error(name):
    settings, bounds = de.Settings("rand/1/bin", population=4), [(-1, 1)]
    state, _ = de.ask(de.tell(de.ask(de.start(settings, bounds, seed=1))[0], range(4)), limit=1)
    sound = {"state": state, "settings": settings, "bounds": bounds, "cost": lambda *_: 1.0, "max_evaluations": 8}
    sound |= {"costs": [1], "indices": [0], "points": [[0]], "budget": 9, "max_generations": 1}
    require_none(tried(getattr(de, name), sound, seed=12))


def test_a_checked_function_is_still_a_plain_one():
    assert pickle.loads(pickle.dumps(qcde.verify)) is qcde.verify
    assert list(inspect.signature(qcde.verify).parameters)[:2] == ["experiment", "pulses"]
    with pytest.raises(TypeError, match=r"verify\(\) missing"):
        qcde.verify()
