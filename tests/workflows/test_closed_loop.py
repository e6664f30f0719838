"""The walk-through of docs/calibration.md, in the order of the page, against the page's own tables."""

import re
from pathlib import Path

import pytest

from tests.commands import qcde
from tests.paths import manual_section

PAGE = manual_section("calibration", "From a wrong model to a calibrated gate")


def test_each_step_brings_the_true_infidelity_down(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    assert qcde("init", "closed-loop").exit_code == 0
    for shipped in Path().glob("*.csv"):
        shipped.unlink()
    printed = []
    names = {"print": lambda *numbers: printed.append(numbers)}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names)

    model, true = zip(*printed, strict=True)
    stated = [float(each) for each in re.findall(r"\| (\d\.\de-\d\d) \|\n", PAGE)]
    assert max(model[:2]) < 1e-5
    # The pulse that a seed gives differs between processors, and a calibration ends wherever the shot noise lets it.
    assert true[:2] == pytest.approx(stated[:2], rel=0.5)
    assert max(true[2], stated[2]) < true[1] / 5
    assert true[3] == pytest.approx(true[2], abs=2e-6)

    values = re.findall(r"\| `(\w+)` \|[^|]+\| (\S+) ±[^|]+\| (\S+)", PAGE.replace("−", "-"))
    assert [name for name, _, _ in values] == list(names["fit"].values)
    for name, fitted, truth in values:
        value, error, _ = names["fit"].values[name]
        assert float(truth) == getattr(names["device"], name.upper())
        assert max(abs(value - float(truth)), abs(value - float(fitted))) < 4 * error
