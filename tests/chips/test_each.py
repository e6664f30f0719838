"""`[each]` in a plain experiment, and the messages for bad tables."""

import numpy as np
import pytest

from qcde.experiment import limits
from qcde.experiment.chips.loading import load_chip
from qcde.experiment.chips.rows import with_cells
from qcde.experiment.loading import load
from tests.experiment.making import MHZ, hamiltonian, mistakes

CHAIN = """\
[each.spin]
rows = "spins.csv"
system.levels = { s = 2 }
system.hamiltonian = "f/2*Z(s) + plus_hc(rf/2*adag(s))  # a comment"
controls.rf = { iq = true, max = "most" }
noise = { t1 = { s = "T1" }, t2 = { s = "T2" } }

[each.bond]
rows = "bonds.csv"
parameters.leak = 0.1
system.hamiltonian = "J*Z(a)*Z(b) + leak*rf_i[a]*X(b)"

[system]
hamiltonian = "-g*(X(s0) - X(s2))"

[parameters]
g = "3 MHz"

[pulse]
duration = "20 ns"
samples = 4

[target]
initial = "100"
final = "001"
"""
SPINS = "s,f [MHz],most [MHz],T1 [us],T2 [us]\ns0,10,50,30,20\ns1,20,60,30,20\ns2,30,70,30,20\n"
BONDS = "a,b,J [kHz]\ns0,s1,1000\ns1,s2,2000\n"
X = np.array([[0, 1], [1, 0]])
Z = np.diag([1, -1])


def on(site, operator):
    return np.kron(np.kron(np.eye(2**site), operator), np.eye(2 ** (2 - site)))


@pytest.fixture
def written(tmp_path):
    def write(spins=SPINS, bonds=BONDS, text=CHAIN):
        for name, content in {"spins.csv": spins, "bonds.csv": bonds, "chain.toml": text}.items():
            (tmp_path / name).write_bytes(content.encode())
        return tmp_path / "chain.toml"

    return write


def test_the_pieces_add_up_with_the_files_own(written):
    experiment = load(written(), {"parameters.f_s1": "25 MHz", "controls.rf_s2.max": "5 MHz"})
    values = {f"rf_s{site}_{part}": 0.0 for site in range(3) for part in "iq"} | {"rf_s1_i": 8.0}
    expected = 5 * on(0, Z) + 12.5 * on(1, Z) + 15 * on(2, Z) + on(0, Z) @ on(1, Z) + 2 * on(1, Z) @ on(2, Z)
    expected += 4 * on(1, X) + 0.8 * on(2, X) - 3 * (on(0, X) - on(2, X))
    assert hamiltonian(experiment, **values) == pytest.approx(MHZ * expected)
    assert [(each.name, each.high) for each in experiment.problem.controls] == [
        ("rf_s0", 50),
        ("rf_s1", 60),
        ("rf_s2", 5),
    ]
    assert experiment.parameters["J_s1_s2"] == 2000
    assert "each" not in experiment.document


def test_an_ensemble_varies_a_rows_parameter(written):
    experiment = load(written(), {"robust.vary.J_s0_s1": ["0.9 MHz", "1.1 MHz"]})
    assert [each.parameters["J_s0_s1"] for each in experiment.problem.members] == [900, 1100]


@pytest.mark.parametrize(
    "changes",
    [
        {"bonds": "\ufeff# from the fridge\r\na;b;J (MHz);\r\n\r\ns0;s1;1,0;\r\ns1 ; s2;2;\r\n"},
        {"bonds": "sep=,\nCouplings of May,,\n" + BONDS},
        {"bonds": "a\tb\tJ / MHz\ns0\ts1\t1\ns1\ts2\t2"},
        {"text": CHAIN.replace('"bonds.csv"', '[{a="s0", b="s1", J="1 MHz"}, {b="s2", "J [MHz]"=2, a="s1"}]')},
    ],
)
def test_other_spellings_of_a_table_mean_the_same(written, changes):
    values = {f"rf_s{site}_{part}": 1.0 for site in range(3) for part in "iq"}
    expected = hamiltonian(load(written()), **values)
    assert hamiltonian(load(written(**changes)), **values) == pytest.approx(expected)


def test_a_t2_above_twice_t1_is_lowered_with_a_warning(written):
    experiment = load(written(SPINS.replace("s1,20,60,30,20", "s1,20,60,30,61")))
    assert experiment.parameters["T2_s1"] == 60
    assert "spins.csv:3: T2 of s1 is 61 us, above 2·T1, so it is taken as 60 us" in experiment.warnings


def test_a_link_in_both_directions_draws_a_warning(written):
    text = CHAIN.replace(" + leak*rf_i[a]*X(b)", "")
    assert any(
        "bonds.csv:4" in each and "twice" in each for each in load(written(SPINS, BONDS + "s1,s0,1\n", text)).warnings
    )


@pytest.mark.parametrize(
    ("changes", "file", "line", "words"),
    [
        ({"spins": SPINS + "s1,1,1,1,1\n"}, "spins.csv", 5, "s1 has a row already, in line 3"),
        ({"spins": SPINS.replace("s1,", ",")}, "spins.csv", 3, "is missing"),
        ({"spins": SPINS.replace("s1,20,", "s1,,")}, "spins.csv", 3, "the cell is empty"),
        ({"spins": SPINS.replace("s1,20,", "s1,")}, "spins.csv", 3, "has 4 values"),
        ({"spins": SPINS.replace("s1,20,60,30", "s1,20,60,-30")}, "spins.csv", 3, "positive time"),
        ({"spins": SPINS.replace("f [MHz]", "f [MHx]")}, "spins.csv", 1, "unit"),
        ({"spins": SPINS.replace("\ns", "\n")}, "spins.csv", 2, "names a subsystem"),
        ({"spins": SPINS + "Total,60,180,90,60\n"}, "spins.csv", 5, "a summary"),
        ({"bonds": BONDS + "s2,s7,1\n"}, "bonds.csv", 4, '"s7" in the column "b" is no known subsystem'),
        ({"bonds": BONDS + "s2,s2,1\n"}, "bonds.csv", 4, "names s2 twice"),
        ({"bonds": BONDS + "s0,s1,1\n"}, "bonds.csv", 4, "has a row already"),
        ({"bonds": "a,b,J [kHz]\n"}, "bonds.csv", None, "at least one row"),
        ({"bonds": "a,b,J\n" + "s0,s1,1\n" * (limits.ROWS + 1)}, "chain.toml", 9, "the limit is 5,000"),
        ({"text": CHAIN.replace("rf_i[a]", "fr[a]")}, "bonds.csv", 2, "means fr_s0"),
        ({"text": CHAIN.replace("rf_i[a]", "rf[z]")}, "chain.toml", 8, "column of subsystems"),
        ({"text": CHAIN.replace("J*Z(a)", "K*Z(a)")}, "chain.toml", 11, '"K"'),
        ({"text": CHAIN.replace("iq = true", "iq = 1")}, "chain.toml", 5, "true or false"),
    ],
)
def test_a_mistake_is_told_with_its_file_and_row(written, changes, file, line, words):
    first = mistakes(load, written(**changes))[0]
    assert (first.file.rpartition("/")[2].rpartition("\\")[2], first.line) == (file, line)
    assert words in first.message


def test_a_misspelled_parameter_of_a_row_is_refused(written):
    (mistake,) = mistakes(load, written(), {"parameters.f_s11": "1 MHz"})
    assert 'did you mean "f_s1"' in mistake.message


def test_a_cell_is_rewritten_in_place(written):
    chip = load_chip(written(bonds="# links\na;b;J [kHz]\ns0;s1;1,5\ns1;s2;2\n"))
    cell = chip.cells["J_s0_s1"]
    assert with_cells(chip.files[cell.file], {cell: 1.25}) == b"# links\na;b;J [kHz]\ns0;s1;1,25\ns1;s2;2\n"
