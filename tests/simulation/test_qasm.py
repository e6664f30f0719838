import math

import pytest

from qcde.errors import InputError
from qcde.simulation.qasm import Instruction, circuit_text, read_circuit


def read(text):
    return read_circuit(text, "c.qasm", 1e-9, 0.25).instructions


def test_declarations_expressions_and_times():
    text = """OPENQASM 3.0;
        include "stdgates.inc";
        gate ecr a, b { h a; cx a, b; }
        const float half = τ / 4;
        qubit[2] q; qubit r;
        rz(-half + arccos(1) * 2**3) q[1];
        cx q, r;
        delay[1.5us + 4dt] $7;
        gphase(0.2);
        bit[2] c = measure q;
    """
    assert read(text) == (
        ("rz", (1,), (-math.pi / 2,), 6),
        ("cx", (0, 2), (), 7),
        ("cx", (1, 2), (), 7),
        ("delay", (7,), (pytest.approx(1501),), 8),
        ("measure", (0,), (), 10),
        ("measure", (1,), (), 10),
    )


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("x $0;\nx $1;\nx $0;\r\nx $0;\nx $0;", [1, 2, 3, 4, 5]),
        ("x $0;\n/*\nx $0;\n*/\nx $0;", [1, 5]),
        ("x $0;\ndefcal y $0 {\nx $0;\n}\nx $0;", [1, 5]),
    ],
)
def test_a_line_that_repeats_counts_wherever_it_is_a_statement(text, lines):
    assert [each.line for each in read(text)] == lines


def test_a_written_circuit_reads_back():
    written = [Instruction("rz", (3,), (angle,)) for angle in (math.pi, -math.pi / 2, 0.1 + 0.2)]
    written += [Instruction("cx", (3, 1)), Instruction("barrier", (1, 3))]
    found = [each._replace(line=None) for each in read(circuit_text(written, [3], "a remark"))]
    assert found == [*written, Instruction("measure", (3,))]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("// nothing\n", None, "holds no circuit"),
        ('OPENQASM 2.0;\ninclude "qelib1.inc";', None, "is OpenQASM 2"),
        ("x $0;\nx $0\nsx $1;", 3, "missing ;"),
        ("x $0;\nx $0 ?;", 2, "not valid OpenQASM 3"),
        ("x $0;\nx $0;\ninv @\nx $0;", 3, "cannot be played"),
        ("x $0;\nfor int k in [0:2] {\nx $0;\n}", 2, "cannot be played"),
        ("input float a;", 1, "bind its parameters"),
        ("rz(1/0) $0;", 1, "finite constant"),
        ("rz(10**400) $0;", 1, "finite constant"),
        ("rz(theta) $0;", 1, "finite constant"),
        ("delay[-3ns] $0;", 1, "0 or more"),
        ("delay[3] $0;", 1, "such as 100ns"),
        ("qubit[2] q;\nx q[2];", 2, "is no qubit"),
        (f"rz({'-' * 1200}1) $0;", None, "nested too deeply"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_mistakes_have_their_line(text, line, words, capsys):
    with pytest.raises(InputError) as caught:
        read(text)
    (mistake,) = caught.value.mistakes
    assert (mistake.file, mistake.line) == ("c.qasm", line)
    assert words in mistake.message
    assert capsys.readouterr().err == ""
