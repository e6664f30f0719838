"""Any text gives a value or our own error, and what is written reads back the same."""

import io
import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qcde.errors import InputError
from qcde.experiment.experiment import UnitNames
from qcde.experiment.files.cost_file import parse_costs
from qcde.experiment.files.curve_files import parse_impulse
from qcde.experiment.files.matrix_files import parse_complex, parse_matrix
from qcde.experiment.files.pulse_file import format_pulses, parse_pulses
from qcde.pulses.control import Control, Grid

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("QCDE_EXAMPLES", 50)),
    suppress_health_check=list(HealthCheck),
)

UNITS = UnitNames("ns", {"x": "MHz"}, {}, {})
READERS = {
    "pulse": lambda data: parse_pulses(data, "f", Grid(2, 2), [Control("x", -1, 1)], UNITS),
    "impulse": lambda data: parse_impulse(data, "f", "ns").response,
    "costs": lambda data: np.nan_to_num(parse_costs(data, "f"), posinf=np.inf, neginf=np.inf),
    "csv": lambda data: parse_matrix(data, "f.csv"),
    "mtx": lambda data: parse_matrix(data, "f.mtx").sum(),
    "npy": lambda data: parse_matrix(data, "f.npy"),
}
_stream = io.BytesIO()
np.save(_stream, np.eye(2))
VALID = {
    "pulse": b"time [ps],duration [ns],x [GHz]\n0,1,0.5\n1000,1,-2\n",
    "impulse": b"time [us];response\n0;1,5\n1;2\n2;0\n",
    "costs": b"pulse,cost\n1,0.5\n2,0.25\n",
    "csv": b"1+2j 0\n(0-1j) 0.5\n",
    "mtx": b"%%MatrixMarket matrix coordinate complex hermitian\n2 2 2\n1 1 1 0\n2 1 0.5 2\n",
    "npy": _stream.getvalue(),
}
PIECES = [
    *'019.,;\t \n"#%()[]/+-eij|',
    "e308",
    "e-400",
    "e" + "9" * 30,
    "nan",
    "time",
    "cost",
    "re",
    "−",
    "٣",
    "\x0c",
]
pieces = st.lists(st.sampled_from(PIECES), max_size=6).map(lambda parts: "".join(parts).encode())
edits = st.lists(st.tuples(st.integers(0, 130), st.integers(0, 8), pieces | st.binary(max_size=2)), max_size=4)
finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize("kind", READERS)
@seeded
@given(edits=edits)
def test_a_damaged_file_gives_finite_numbers_or_our_error(kind, edits):
    data = VALID[kind]
    for start, length, piece in edits:
        start %= len(data) + 1
        data = data[:start] + piece + data[start + length :]
    with suppress(InputError):
        assert np.isfinite(READERS[kind](data)).all()


@seeded
@given(st.binary() | st.text().map(str.encode) | st.lists(pieces).map(b"".join))
def test_any_bytes_give_finite_numbers_or_our_error(data):
    for read in READERS.values():
        with suppress(InputError):
            assert np.isfinite(read(data)).all()


@seeded
@given(
    samples=arrays(float, st.tuples(st.just(3), st.integers(1, 12)), elements=finite),
    duration=st.floats(1e-12, 1e12),
    name=st.sampled_from(["x", "Ω", "time", "T", "duration", "e1", "i", "nan"]),
    units=st.sampled_from([("", ""), ("ns", "MHz"), ("µs", "rad/µs"), ("s", "1/(mV s)")]),
)
def test_a_pulse_reads_back_bit_for_bit(samples, duration, name, units):
    layout = (
        Grid(duration, samples.shape[1]),
        [Control("drive", -1, 1, iq=True), Control(name, -1, 1)],
        UnitNames(units[0], {"drive": units[1], name: units[1]}, {}, {}),
    )
    assert parse_pulses(format_pulses(*layout, samples).encode(), "f", *layout).tobytes() == samples.tobytes()


@seeded
@given(
    matrix=arrays(complex, (2, 3), elements=st.builds(complex, finite, finite)),
    style=st.sampled_from([",.", ", .", ";,", ";.", "\t.", " ."]),
    unit=st.sampled_from("ij"),
)
def test_a_matrix_reads_back_in_any_style(matrix, style, unit):
    cells = [[repr(z).replace("j", unit).replace(".", style[-1]) for z in row] for row in matrix.tolist()]
    assert np.array_equal(parse_matrix("\n".join(map(style[:-1].join, cells)).encode(), "f.csv"), matrix)
    assert parse_complex(repr(complex(matrix[0, 0]))) == matrix[0, 0]


@seeded
@given(st.lists(finite, min_size=1))
def test_costs_read_back(costs):
    assert parse_costs("\n".join(map(repr, costs)).encode(), "f").tolist() == costs
