"""The examples in the engine's section of the manual run as they stand."""

import re

from tests.paths import manual_section


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = manual_section("search", "Differential Evolution")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["state"].best.cost < 1e-9
    assert not names["state"].exhausted
