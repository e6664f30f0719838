import queue

from qcde.cli import console
from qcde.progress import phase, report_progress


def test_lines_keep_coming_while_the_work_itself_says_nothing(monkeypatch):
    lines = queue.Queue()
    monkeypatch.setattr(console, "SECONDS_BETWEEN_PLAIN_LINES", 0.01)
    monkeypatch.setattr(console, "note", lines.put)

    def wait_for(text):
        assert any(lines.get(timeout=60).startswith(text) for _ in range(1000))

    with console.progress_bar("gate"):
        wait_for("gate: setting up")
        report_progress(0.5, "best 1e-3")
        with phase("replaying with QuTiP"), phase("solving", total=4) as solving:
            solving.advance()
            wait_for("gate: best 1e-3, replaying with QuTiP, 25%")
