import html
import re
from dataclasses import replace

import pytest

from qcde.errors import QcdeError
from qcde.report import write_report
from tests.browser import shown_in_chromium
from tests.report.known_results import known_result

HOSTILE = "<script>document.title = 'owned'</script><img src=x> {{ 7 * 7 }} $\\frac{$ \x1b[31m"

# It measures the report from a frame of a phone's width, as the report itself may run no script.
HARNESS = """<iframe src="report.html" style="width: 360px; border: 0"></iframe><pre id="seen"></pre>
<script>
onload = () => {
  const page = frames[0].document, images = [...page.images], root = page.documentElement;
  seen.textContent = [
    page.title, images.length, images.filter(image => image.naturalWidth > 0).length,
    page.scripts.length, root.scrollWidth <= root.clientWidth,
  ].join("|");
};
</script>"""


def page_of(result, folder):
    write_report(result, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def words_of(page):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.S)).split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the report on a CZ up to local Z, whose known infidelity is 0.16913 and leakage 0.035504."""
    folder = tmp_path_factory.mktemp("report")
    page_of(known_result("filtered-cz", {"description": HOSTILE, "optimizer.seed": 4711}), folder)
    return folder


@pytest.fixture(scope="module")
def page(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def test_the_verdict_comes_first_and_the_record_last(page):
    words = words_of(page)
    order = [
        "misses its goal",
        "Infidelity 0.169",
        "Leakage 0.0355",
        "Goal 10⁻⁶ not reached",
        "Duration 40 ns",
        "Corrections",
        "Spectrum",
        'max_slew = "250 MHz/ns"',
        "Seed 4711",
        "Versions qcde",
    ]
    places = [words.index(phrase) for phrase in order]
    assert places == sorted(places)


def test_the_page_loads_nothing(page):
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(addresses) >= 5
    assert all(address.startswith("data:") for address in addresses)


def test_users_text_stays_text(page):
    assert "<script" not in page
    assert "\x1b" not in page
    assert HOSTILE.replace("\x1b", "\\x1b") in words_of(page)


def test_chromium_shows_every_figure_within_a_phones_width(folder, tmp_path):
    (folder / "harness.html").write_text(HARNESS)
    shown = shown_in_chromium(folder / "harness.html", tmp_path)
    assert '<pre id="seen">filtered-cz · qcde|5|5|0|true</pre>' in shown


def test_measured_costs_stand_apart_from_the_models_infidelity(tmp_path):
    result = known_result("landau-zener")
    rounds = [
        {"measurements": 10, "estimated_cost": None, "median_reading": 0.3, "lowest_reading": 0.1},
        {"measurements": 20, "estimated_cost": -0.25, "median_reading": 0.0, "lowest_reading": -0.4},
    ]
    measured = {"measurements": 20, "estimated_cost": -0.25, "uncertainty": 0.05, "history": rounds}
    summary = {**result.summary, "measured": measured, "stop_reason": "waiting", "replay_agrees": None}
    page = page_of(replace(result, summary=summary, history=()), tmp_path)
    assert "Measured cost −0.25 ± 0.05" in words_of(page)
    assert "Model's infidelity 4.51 × 10⁻⁵" in words_of(page)
    assert 'id="measurements"' in page
    assert 'id="convergence"' not in page


def test_a_figure_that_fails_leaves_the_verdict_and_the_others(tmp_path):
    broken = replace(known_result("landau-zener"), history=("not a row",))
    with pytest.raises(QcdeError, match="convergence"):
        page_of(broken, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Infidelity 4.51 × 10⁻⁵" in words_of(page)
    assert "convergence could not be drawn" in page
    assert 'id="populations"' in page
