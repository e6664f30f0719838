"""The layers of docs/architecture.md, and the names that are promised to programs."""

import ast
import graphlib
import subprocess
import sys

import pytest

import qcde
from tests.paths import ROOT

PACKAGE = ROOT / "qcde"
LAYERS = [
    {"errors", "signatures", "arrays", "blas", "scalar", "jit", "progress", "caller", "storage"},
    {"de"},
    {"pulses"},
    {"physics"},
    {"experiment"},
    {"evaluation"},
    {"objective"},
    {"search"},
    {"runs"},
    {"diagnostics", "fitting"},
    {"export"},
    {"simulation"},
    {"report"},
    {"workflows"},
    {"cli", "notebook"},
]
PARTS = sorted(
    {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    - {"__init__", "__main__"}
)
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"  # the root, which joins the layers
}


def imported_by(part):
    """Every name that a module or a package imports, also inside functions, by its dotted path."""
    folder = PACKAGE / part
    for path in folder.rglob("*.py") if folder.is_dir() else [folder.with_suffix(".py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", PARTS)
def test_imports_flow_one_way(part):
    (depth,) = (depth for depth, layer in enumerate(LAYERS) if part in layer)
    allowed = {part, "__version__"}.union(LAYERS[0], *LAYERS[:depth])
    assert {name.split(".")[1] for name in imported_by(part) if name.startswith("qcde.")} <= allowed


def modules_named_in(path):
    """Those that it imports at its top, inside a function, or by `import_module`. The type checker's do not run."""
    waiting = [ast.parse(path.read_text(encoding="utf-8"))]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield getattr(node.args[0], "value", None)
        if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            waiting += ast.iter_child_nodes(node)


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: MODULES.keys() & set(modules_named_in(path)) for name, path in MODULES.items()}
    assert "qcde.errors" in graph["qcde.storage"]
    graphlib.TopologicalSorter(graph).prepare()


def test_the_reference_takes_nothing_from_the_fast_path():
    imported = list(imported_by("evaluation/reference"))
    assert "qutip" in imported
    assert not [name for name in imported if name.startswith("qcde.evaluation.fast")]


def test_the_engine_is_reached_from_the_package_and_loads_no_physics():
    program = "import sys, qcde; qcde.de.minimize; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert "numpy" in loaded
    assert not {"scipy", "numba", "qutip", "matplotlib"}.intersection(loaded)


def test_no_promised_name_comes_or_goes_unnoticed():
    assert set(qcde.__all__) == {
        *("Chip", "GateSet"),
        *("simulate", "benchmark"),
        *("Experiment", "load", "build", "check"),
        *("optimize", "resume", "shortest", "sweep", "resume_sweep", "Calibration", "fit", "de"),
        *("Result", "open_run", "verify", "figures", "write_report", "export_pulses"),
        *("InputError", "QcdeError", "PulseCost"),
    }
    assert set(qcde.de.__all__) == {
        *("minimize", "Result", "METHODS", "Settings", "ArgumentError"),
        *("State", "start", "ask", "tell", "estimate", "replace_members", "with_budget"),
    }


def test_physics_has_no_circle_that_only_the_type_checker_sees():
    assert not [path.name for path in (PACKAGE / "physics").rglob("*.py") if "TYPE_CHECKING" in path.read_text("utf-8")]
