import io
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qcde.errors import InputError
from qcde.experiment.files.cost_file import parse_costs
from qcde.experiment.files.curve_files import parse_impulse
from qcde.experiment.files.matrix_files import parse_complex, parse_matrix
from qcde.pulses.filters import ImpulseFilter
from tests.paths import CONVENTIONS

MATRIX = np.array([[0.5, 1 + 2j], [-1j, -1.25]])
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def npy_claiming(shape):
    return saved(np.lib.format.write_array_header_1_0, {"descr": "<c16", "fortran_order": False, "shape": shape})


@pytest.mark.parametrize("text", ["1+2i", "1+2j", "(1+2j)", " 1 + 2 i ", "1 +2j", "+1.0e0+2*I", "1+2im"])
def test_spellings_of_a_complex_number(text):
    assert parse_complex(text) == 1 + 2j


@pytest.mark.parametrize("text", ["", "1 2", "1+2", "nan", "1e999j", "1_0", "1,5", "(3)", "2j+", "__import__"])
def test_what_is_no_complex_number(text):
    with pytest.raises(InputError, match="finite number"):
        parse_complex(text)


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1+2i\n-i,-1.25",
        "0.5, (1+2j)\r\n(-0-1j), −1.25\r\n",
        "0,5;1+2i\n-1i;-1,25",
        "0.5\t1+2j\n-1j\t-1.25",
        "  0.5000 + 0.0000i   1.0000 + 2.0000i\n  0.0000 - 1.0000i  -1.2500 + 0.0000i",
        "Gate of run 7\n# basis 0, 1\n\n0.5,1+2j\n\n-1j,-1.25\n,\n",
        "Cooldown 7\n0.5 1+2j\n-1j -1.25",
        "a,b\n0.5,1+2j\n-1j,-1.25",
        saved(np.savetxt, MATRIX).decode(),
        saved(np.savetxt, MATRIX, delimiter=",").decode(),
    ],
)
def test_forms_of_a_matrix(text):
    assert np.array_equal(parse_matrix(text.encode(), "m.csv"), MATRIX)


@pytest.mark.parametrize(
    ("data", "file"),
    [
        (b"0.6\n0.8j", "s.csv"),
        (b"0.6,0.8j", "s.csv"),
        (b"Im,Re\n0,0.6\n0.8,0", "s.csv"),
        (saved(np.save, [0.6, 0.8j]), "s.npy"),
        (saved(np.save, [[0.6], [0.8j]]), "s.npy"),
        (saved(scipy.io.mmwrite, scipy.sparse.coo_array([[0.6], [0.8j]])), "s.mtx"),
    ],
)
def test_one_row_or_column_is_a_state(data, file):
    assert parse_matrix(data, file).tolist() == [0.6, 0.8j]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0\n0", "m.csv:2: has 1 value.*first row has 2"),
        ("1,O\n0,1", 'm.csv:1 column 2: needs a number, got "O"'),
        ("1,\n0,1", "m.csv:1 column 2: .*empty"),
        ("1,0\n0,inf", "m.csv:2 column 2: .*finite"),
        ("1,(3.5)\n0,1", "m.csv:1 column 2"),
        ("1,500\t0\n0\t1", "m.csv:1 column 1: .*ambiguous.*1500 or 1.500"),
        ("nothing here", "no rows"),
        ("0," * 2_000_001, "limit of 2,000,000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_of_a_matrix(text, message):
    with pytest.raises(InputError, match=message):
        parse_matrix(text.encode(), "m.csv")


@pytest.mark.parametrize("array", [MATRIX, MATRIX.T, MATRIX.astype(">c8"), np.eye(2, dtype=int)])
def test_npy_of_any_order_and_type(array):
    assert np.array_equal(parse_matrix(saved(np.save, array), "m.npy"), array)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_npy_is_never_unpickled(tmp_path):
    with pytest.raises(InputError, match="Python objects"):
        parse_matrix(saved(np.save, np.array([Trap(tmp_path / "ran")])), "m.npy")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("data", "file", "message"),
    [
        (npy_claiming((10**6, 10**6)), "m.npy", "limit"),
        (npy_claiming((4096, 4096)), "m.npy", "cut short"),
        (npy_claiming((-1, 2)), "m.npy", "shape"),
        (saved(np.save, np.zeros((2, 2, 2))), "m.npy", "matrix or a vector"),
        (saved(np.save, ["a"]), "m.npy", "plain numbers"),
        (saved(np.save, [[1, np.nan]]), "m.npy", r"entry \[0, 1\]"),
        (saved(np.savez, MATRIX), "m.npy", "not a .npy"),
        (f"{BANNER}3000000000 3000000000 1\n1 1 1".encode(), "m.mtx", "m.mtx:2: .*1,000,000"),
        (f"{BANNER}9 9 99999999999\n1 1 1".encode(), "m.mtx", "m.mtx:2: the limit"),
        (b"%%MatrixMarket matrix array real general\n90000 90000\n1", "m.mtx", "m.mtx:2: the limit"),
        (f"{BANNER}2 2 2\n1 1 1".encode(), "m.mtx", "announces 2 entries and holds 1"),
        (f"{BANNER}% c\n2 2 1\n0 1 1".encode(), "m.mtx", "m.mtx:4: .*counted from 1"),
        (f"{BANNER}2 2 1\n1 1 1 2".encode(), "m.mtx", "m.mtx:3: needs 3 numbers"),
        (f"{BANNER}2 2 2\n1 2 1\n2 1 1".replace("general", "symmetric").encode(), "m.mtx", "one triangle"),
        (b"2 2 1\n1 1 1", "m.mtx", "m.mtx:1: needs a first line"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_array_files_are_refused_before_they_are_allocated(data, file, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            parse_matrix(data, file)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_mtx_as_scipy_writes_it(layout, symmetry):
    a = np.arange(9).reshape(3, 3) ** 2 * (1 + 0.5j)
    matrix = {"general": a[:2], "symmetric": a + a.T, "skew-symmetric": a - a.T, "hermitian": a + a.conj().T}[symmetry]
    read = parse_matrix(saved(scipy.io.mmwrite, layout(matrix), symmetry=symmetry), "m.mtx")
    assert np.array_equal(scipy.sparse.coo_array(read).toarray(), matrix)


def test_mtx_with_decimal_commas_keeps_its_fractions():
    assert parse_matrix(f"{BANNER}2 2 1\n1 2 0,5".encode("utf-16"), "m.mtx")[0, 1] == 0.5


def test_the_impulse_response_of_the_conventions():
    data = (CONVENTIONS / "impulse-response.csv").read_bytes()
    assert parse_impulse(data, "h.csv", "ns") == ImpulseFilter(0.5, 0.25, (2, 5, 3, 1, 0, -0.5, 0.8))


@pytest.mark.parametrize(
    "text",
    [
        "Line 3\n\nResponse;Time [ns]\n2;0,5\n\n5;0,75\n-1,5;1\n",
        "# scope\ntime (ps)\tresponse [V]\n500\t2\n750\t5\n1000\t-1.5\n",
        "t [s]  h\n5e-10  2\n7.5e-10  5\n1e-9  -1.5\n",
    ],
)
def test_forms_of_an_impulse_response(text):
    assert parse_impulse(text.encode(), "h.csv", "ns") == ImpulseFilter(0.5, 0.25, (2, 5, -1.5))


def test_an_impulse_response_with_rounded_times():
    text = "time,response\n" + "".join(f"{k / 2.4:.2f},1\n" for k in range(100))
    assert parse_impulse(text.encode(), "h.csv", "").step == pytest.approx(1 / 2.4, rel=2e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,response\n0,1\n1,1", 'h.csv:1 column "time": has no unit'),
        ("0,1\n1,1", r"h.csv:1: .*time \[ns\],response"),
        ("time [ns],a,b\n0,1,1\n1,1,1", "two columns"),
        ("time [ns],response\n0,1", "two rows"),
        ("time [ns],response\n0,1\n1,1\n2,1\n4,1\n5,1", "h.csv:5: .*evenly spaced.*2, not 1"),
        ("time [ns],response\n0,1\n2,1\n1,1", "h.csv:4: .*rise"),
        ("time [ns],response\n0,1\n1,-1", "adds up to 0"),
    ],
)
def test_refusals_of_an_impulse_response(text, message):
    with pytest.raises(InputError, match=message):
        parse_impulse(text.encode(), "h.csv", "ns")


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n0.125\n-3",
        "cost\r\n0,5\r\n\r\n0,125\r\n-3\r\n",
        "Batch 4, fridge B\n# RB\n5e-1\n1.25E-01 # noisy\n−3\n",
        '"0,5";;\n"0,125";;\n-3;;\n',
        "pulse,Cost\na.csv,0.5\nb.csv,0.125\nc.csv,-3\n",
        "cost;shots\n0,5;100\n0,125;100\n-3;100\n",
        ",cost\n0,0.5\n1,0.125\n2,-3\n",
        "０.５\n0.125\n-3",
        "```\n0.5\n0.125\n-3\n```",
    ],
)
def test_forms_of_costs(text):
    assert parse_costs(text.encode(), "c.txt").tolist() == [0.5, 0.125, -3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("inf\n0.5", "c.txt:1: .*finite"),
        ("0.5\n#N/A\n0.5", "c.txt:2: .*finite"),
        ("0.5\n\nfailed", 'c.txt:3: needs a number, got "failed"'),
        ("0.5x\n0.5", "c.txt:1: needs a number"),
        ("about 0.5\n0.5", "c.txt:1: needs a number"),
        ("1,500\n2", "c.txt:1: .*ambiguous"),
        ("1,7\n2,3\n3,9", "row number"),
        ("0,0.5\n1,0.25", "c.txt:1: has several values"),
        ("0.5 0.01\n0.25 0.01", "c.txt:1: has several values"),
        ("\n", "no rows"),
    ],
)
def test_refusals_of_costs(text, message):
    with pytest.raises(InputError, match=message):
        parse_costs(text.encode(), "c.txt")


@pytest.mark.parametrize("text", ["nan\nNaN", "cost\nNAN\n-nan", "pulse;cost\na;nan\nb;nan"])
def test_nan_marks_a_failed_measurement(text):
    assert np.isnan(parse_costs(text.encode(), "c.txt")).tolist() == [True, True]
