"""In a real Jupyter kernel: the bar, the stop button and the tutorials."""

import ast
import sys

import nbformat
import pytest
from jupyter_client import KernelManager

from tests.paths import EXPERIMENTS, ROOT

TUTORIALS = ROOT / "docs" / "tutorials"


class Kernel:
    """One kernel serves all the tests, since its imports take longer than most cells."""

    def __init__(self, manager):
        self.manager, self.client = manager, manager.client()
        self.client.start_channels()
        self.client.wait_for_ready(timeout=300)

    def outputs(self, code, watch=lambda output: None):
        """The content of each output of a cell, with its `kind`. `watch` gets each as it arrives."""
        found = []

        def receive(message):
            if message["msg_type"] not in ("status", "execute_input"):
                found.append(message["content"] | {"kind": message["msg_type"]})
                watch(found[-1])

        reply = self.client.execute_interactive(code, output_hook=receive, timeout=600)["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        return found

    def value(self, expression):
        """A call that lasts draws a bar before the value is printed, and the kernel may send the text in pieces."""
        outputs = self.outputs(f"print({expression})")
        return ast.literal_eval("".join(each["text"] for each in outputs if each.get("name") == "stdout"))


@pytest.fixture(scope="module")
def running():
    manager = KernelManager()
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel(cwd=ROOT)
    kernel = Kernel(manager)
    kernel.outputs("import qcde")
    yield kernel
    kernel.client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.fixture
def kernel(running, tmp_path):
    running.outputs(f"%reset -f\n__import__('os').chdir({str(tmp_path)!r})")
    return running


def test_a_long_search_has_a_bar_and_the_stop_button_returns_its_pulse(kernel):
    kernel.outputs(
        f"import qcde; slow = qcde.load({str(EXPERIMENTS / 'ising-qft3.toml')!r}, {{'optimizer.polish': False}})"
    )
    lines = []

    def press_stop_once(output):
        if "spent" in output.get("data", {}).get("text/plain", ""):
            lines.append(output["data"])
            if len(lines) == 2:
                kernel.manager.interrupt_kernel()

    outputs = kernel.outputs("result = qcde.optimize(slow, seed=1, workers=1); result", press_stop_once)
    first, *_, last, shown = (each for each in outputs if each["kind"] != "stream")
    assert first["kind"] == "display_data"
    assert "<progress value=" in lines[0]["text/html"]
    assert (last["transient"], last["data"]["text/html"]) == (first["transient"], "")
    assert "The search stopped on request." in shown["data"]["text/html"]
    assert shown["data"]["text/plain"].startswith("<Result of ising-qft3")

    last_best = float(lines[1]["text/plain"].split("best ")[1].split(",")[0])
    returned, replayed = kernel.value("[result.infidelity, qcde.verify(slow, result.pulses).infidelity]")
    assert returned == pytest.approx(replayed, abs=1e-12)
    assert returned <= 1.01 * last_best


def run_tutorial(kernel, name):
    """It must run from top to bottom with no warning, and show at least two of qcde's objects with pictures."""
    cells = [cell for cell in nbformat.read(TUTORIALS / f"{name}.ipynb", 4).cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    outputs = [output for cell in cells for output in kernel.outputs(cell.source)]
    assert [each["text"] for each in outputs if each.get("name") == "stderr"] == []
    assert sum("<img" in each.get("data", {}).get("text/html", "") for each in outputs) >= 2


def test_the_first_gate(kernel):
    run_tutorial(kernel, "first-gate")
    assert kernel.value("[result.goal_reached, smooth.goal_reached, square.infidelity > 1e-3]") == [True] * 3
    assert kernel.value("infidelity") == pytest.approx(kernel.value("result.infidelity"), abs=1e-12)


def test_the_robust_gate(kernel):
    run_tutorial(kernel, "robust-gate")
    assert kernel.value("[plain.goal_reached, robust.goal_reached]") == [True, True]
    worst = {name: max(curve[5:16]) for name, curve in kernel.value("curves").items()}
    assert worst["robust"] < worst["ordinary"] / 10
    with_decay = kernel.value("with_decay")
    assert with_decay["ordinary"][0] < with_decay["robust"][0]
    assert with_decay["ordinary"][1] > with_decay["robust"][1]


def test_from_data_to_a_pulse(kernel):
    run_tutorial(kernel, "data-to-pulse")
    assert kernel.value("fit.explains_data")
    assert kernel.value("fit.values['offset'].value") == pytest.approx(3.2, abs=0.1)
    guessed, fitted, tuned = kernel.value("[float(true_infidelity(each)) for each in (unfitted, designed, tuned)]")
    assert guessed > 5 * fitted
    assert fitted > 2 * tuned


def test_from_a_chips_table_to_a_circuit(kernel):
    run_tutorial(kernel, "chip-to-circuit")
    assert kernel.value("gates.goal_reached")
    assert kernel.value("[found.probabilities[label] for label in ('000', '111')]") == pytest.approx(
        [0.5] * 2, abs=0.03
    )
    assert kernel.value("waiting.sources['idle_couplings'] / waiting.sources['decay']") == pytest.approx(1, abs=0.3)
    assert kernel.value("echoed.infidelity / echoed.sources['decay']") < 1.2
    assert 1e-3 < kernel.value("decay.error_per_gate") < 5e-3
