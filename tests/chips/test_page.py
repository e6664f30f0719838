"""The report of a gate set, in a real browser."""

import html
import json
import re

import numpy as np
import pytest

from qcde.report.chip_map import positions_of
from tests.browser import shown_in_chromium
from tests.commands import qcde

HARNESS = """<iframe src="report.html" width="380" height="800"></iframe><pre id="seen"></pre>
<script>onload = () => {
  const page = frames[0].document;
  const all = selector => [...page.querySelectorAll(selector)];
  const names = () => all("#gates tbody a").map(link => link.textContent);
  const colour = on => getComputedStyle(page.querySelector(`[data-on="${on}"]`)).color;
  const found = { first: page.querySelector("section").id, links: all("#gates a").map(a => a.getAttribute("href")) };
  found.fits = page.documentElement.scrollWidth <= 380;
  const heading = all("#gates th").find(each => each.textContent == "decay");
  found.orders = [1, 2].map(() => (heading.querySelector("button").click(), names()));
  found.colours = all("#map label").map(label => (label.click(), [colour("q0"), colour("q1, q2")]));
  seen.textContent = JSON.stringify(found);
}</script>"""
GREY = "rgb(213, 218, 224)"


def test_the_map_changes_its_view_and_the_table_sorts(run, finished, tmp_path):
    (run / "harness.html").write_text(HARNESS)
    page = shown_in_chromium(run / "harness.html", tmp_path / "browser")
    seen = json.loads(html.unescape(re.search('<pre id="seen">(.*?)</pre>', page)[1]))
    rising = [row["name"] for row in sorted(finished.gates, key=lambda row: row["with_noise"] - row["infidelity"])]
    assert seen["first"] == "map" and seen["fits"]
    assert seen["orders"] == [rising, rising[::-1]]
    assert [(run / link).is_file() for link in seen["links"]] == [True] * 3
    _, coherent, decay, zz = seen["colours"]
    assert GREY != coherent[0] != decay[0] != GREY == zz[0]
    assert zz[1] != GREY == decay[1]


def test_the_report_is_written_again_with_its_pages_and_its_figure(run):
    (run / "sx_q1" / "report.html").unlink()
    assert qcde("report", run, "--figures", "svg").exit_code == 0
    assert (run / "sx_q1" / "report.html").exists() and (run / "figures" / "chip.svg").exists()
    assert "Three &lt;qubits&gt;" in (run / "report.html").read_text(encoding="utf-8")


def test_a_ring_is_drawn_as_one():
    names = [f"q{k}" for k in range(12)]
    points = positions_of(names, [(names[k - 1], names[k]) for k in range(12)])
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    assert radii == pytest.approx(radii.mean(), rel=0.02)
