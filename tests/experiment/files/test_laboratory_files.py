"""Files as laboratories keep them: each gives its right values, or a message that names the cause."""

import io
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from qcde.errors import InputError
from qcde.experiment.files.cost_file import parse_costs
from qcde.experiment.files.curve_files import parse_curve, parse_impulse, parse_step, starts_off_zero
from qcde.experiment.files.opening import as_columns, open_table
from qcde.experiment.files.spectrum_file import parse_spectrum
from qcde.experiment.fit.data_file import read_data_file
from qcde.experiment.language.units import parse_unit
from qcde.physics.spectra import MeasuredSpectrum

LENGTHS = np.array([2.5, 15.0, 27.5, 40.0])
P1 = np.array([0.006, 0.26, 0.644, 0.968])
NAMED = ["length [ns]", "p1"]


def saved(save, *arrays, **more):
    content = io.BytesIO()
    save(content, *arrays, **more)
    return content.getvalue()


def text(header, *columns):
    return saved(np.savetxt, np.column_stack(columns), delimiter=",", header=header, comments="")


def measurements(content, columns=None):
    """The lengths in ns, and the readings."""
    data = read_data_file(content, "f", columns and as_columns(columns), ["p1"])
    length = data.require("length")
    p1 = data.require("p1")
    values = data.read([length, p1], [p1])
    return values[length] * {"ns": 1, "s": 1e9}[data.headings[length].unit], values[p1]


@pytest.mark.parametrize(
    "label", ['"#2, retuned"', "#2", '"% of max"', "run #2", '"fridge\nwarm"', '"a\n\n# b"', '"5"" wafer"', "1st"]
)
@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("has_header", [True, False])
def test_no_label_costs_a_row(label, row, has_header):
    rows = [f"{label if k == row else 'first'},{LENGTHS[k]},{P1[k]}" for k in range(4)]
    content = "\n".join(["run,length [ns],p1"] * has_header + rows + ["# old,1,1"]).encode()
    assert np.array_equal(measurements(content, None if has_header else ["-", *NAMED]), [LENGTHS, P1])


def test_ditto_marks_and_rows_that_are_commented_out():
    content = b'length [ns],p1,note\n2.5,0.006,ok\n15,0.26,"\n#20,0.5,x\n27.5,0.644,ok\n40,0.968,"\n'
    assert np.array_equal(measurements(content), [LENGTHS, P1])


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("run,length [ns],p1\na,1,0.5\n#b,2,0.5", None, 'f:3: "#b" may be a label, or begin a comment'),
        ("1,0.5\n2,0.5\nlength [ns],p1\n3,0.5", None, "f:3: .*rows of numbers above it"),
        ("run,length [ns],p1\na,1,0.5\nb,2,0.5\nTotal,3,1", None, 'f:4: "Total" looks like a summary'),
        ("p1,length\n0.5,1\n0.5,2", NAMED, '"length" as column 1, and the header .* as column 2'),
        ("length [ns];p1\n1.000;900\n10.000;300", None, "f:2 .*ambiguous.*thousands.*1000 or 1.0000"),
        ("length [ns]\tp1\n500\t900\n1.000\t300", None, "f:3 .*ambiguous.*thousands"),
        ("length [ns];p1\n1,000;900\n10,000;300", None, "f:2 .*ambiguous.*thousands"),
    ],
)
def test_what_is_ambiguous_is_named(content, columns, message):
    with pytest.raises(InputError, match=message):
        measurements(content.encode(), columns)


@pytest.mark.parametrize("rows", ["1.000;0.5", "1.000,1", "1,000;1,500", "1.000\t2.000"])
def test_what_shows_that_a_mark_is_decimal(rows):
    assert measurements(rows.encode(), NAMED)[0] == [1]


def hdf5(fill, **options):
    content = io.BytesIO()
    with h5py.File(content, "w", **options) as root:
        fill(root)
    return content.getvalue()


def quantify(root):
    root.create_dataset("dim_0", (4,), "f4").make_scale("This is a netCDF dimension but not a netCDF variable.")
    root.create_dataset("x0", data=LENGTHS / 1e9).attrs.update(name='"length"', long_name="Pulse length", units='"s"')
    root.create_dataset("y0", data=P1).attrs.update(name="p1", units="", _FillValue=[np.nan])
    root["elsewhere"] = h5py.ExternalLink("other.hdf5", "/p1")


def pycqed(root):
    root["Analysis/p1"] = np.zeros(7)
    root["Experimental Data/Data"] = np.column_stack([LENGTHS / 1e9, P1])
    labels = {"sweep_parameter_names": [b"length"], "sweep_parameter_units": [b"s"], "value_names": [b"p1"]}
    root["Experimental Data"].attrs.update(labels, value_units=[b"a.u."])


def matlab_7_3(root):
    for name, values in {"length": LENGTHS, "p1": P1}.items():
        root.create_dataset(name, data=values[:, None]).attrs["MATLAB_class"] = np.bytes_("double")
    root.create_dataset("note", data=np.uint16([65, 66])).attrs["MATLAB_class"] = np.bytes_("char")


def matlab_object():
    """A variable of the opaque class 17, which has no dimensions, as MATLAB saves a `datetime`."""
    names = b"".join(
        struct.pack("<2I", 1, len(name)) + name.ljust(8, b"\0") for name in (b"taken", b"MCOS", b"datetime")
    )
    body = struct.pack("<4I", 6, 8, 17, 0) + names + saved(savemat, {"x": np.uint32([[1]])})[128:]
    return struct.pack("<2I", 14, len(body)) + body


RECORDS = np.rec.fromarrays([LENGTHS, P1], names="length,p1")
FILES = {
    "quantify": (hdf5(quantify), None),
    "quantify, whose own unit stands": (hdf5(quantify), NAMED),
    "pycqed": (hdf5(pycqed), None),
    "a compound dataset": (hdf5(lambda root: root.create_dataset("run/table", data=RECORDS)), NAMED),
    "matlab 7.3": (hdf5(matlab_7_3, userblock_size=512), NAMED),
    "matlab with an object": (saved(savemat, {"length": LENGTHS, "p1": P1}) + matlab_object(), NAMED),
    "structured npz": (saved(np.savez, data=RECORDS), NAMED),
    "structured npy": (saved(np.save, RECORDS), NAMED),
    "a row of units": (b"length,p1\nns,\n" + text("", LENGTHS, P1), None),
    "units twice": (b"length [ns],p1\nns,-\n" + text("", LENGTHS, P1), None),
    "no header": (text("", LENGTHS, P1), NAMED),
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_serves_a_fit_and_a_curve(name):
    content, columns = FILES[name]
    assert np.array(measurements(content, columns)) == pytest.approx(np.array([LENGTHS, P1]))
    if name != "pycqed":
        (lengths, unit), (values, _) = parse_curve(content, "f", columns and as_columns(columns))
        assert (lengths * unit.convert(1, parse_unit("ns")), values) == (pytest.approx(LENGTHS), pytest.approx(P1))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (hdf5(pycqed)[:900], "cannot be read"),
        (hdf5(lambda root: root.create_dataset("p1", (10**6, 10**6), chunks=(8, 8), dtype="f8")), "limit"),
        (hdf5(lambda root: root.create_dataset("p1", (4,), "u1", external=[("other.bin", 0, 4)])), "no plain array"),
    ],
    ids=["cut short", "huge", "stored elsewhere"],
)
def test_an_hdf5_file_that_cannot_be_read_says_why(content, message):
    with pytest.raises(InputError, match=message):
        measurements(content)


@pytest.mark.parametrize("content", ["c,d\nq0,q1\nq1,q2", "Links\n# of the chip\n\nc;d;;\nq0;q1;;\nq1;q2;;"])
def test_a_table_of_names_keeps_its_first_row(content):
    table = open_table(content.encode(), "f")
    assert [table.header.cells, *(row.cells for row in table.rows)] == [["c", "d"], ["q0", "q1"], ["q1", "q2"]]


@pytest.mark.parametrize("header", ["c,d,J [MHz]", "I,Q,j"])
def test_a_name_is_not_the_imaginary_unit(header):
    assert open_table(f"{header}\n1,2,1.9".encode(), "f").header.cells == header.split(",")


def test_the_column_that_has_a_curves_name_holds_its_values():
    (arguments, _), (values, _) = parse_curve(text("Shift,bias", P1, LENGTHS), "f", name="shift")
    assert np.array_equal([arguments, values], [LENGTHS, P1])


def spectrum(content, unit="Hz", columns=None):
    found = parse_spectrum(content, "f", parse_unit("Hz"), parse_unit(unit), columns and as_columns(columns))
    return np.array(found).tolist()


FREQUENCIES = [1, 1e4, 1e8]
DENSITIES = [1e5, 1e3, 10]


@pytest.mark.parametrize(
    "header",
    [
        "density [Hz],Fourier frequency [Hz]",
        "frequency noise [Hz],offset [Hz]",
        "y [Hz/sqrt(Hz)],x [Hz]",
        "sqrt(S) [Hz],nu [Hz]",
        "detuning [Hz],OffsetFreq [Hz]",
        "density,frequency\nHz,Hz",
    ],
)
def test_the_columns_of_a_spectrum_go_by_name(header):
    assert spectrum(text(header, DENSITIES, FREQUENCIES)) == [FREQUENCIES, DENSITIES]


def test_a_spectrum_with_no_header_is_named_by_columns():
    content = text("", DENSITIES, np.square(DENSITIES), FREQUENCIES)
    assert spectrum(content, columns=["-", "S [Hz^2/Hz]", "f [Hz]"]) == [FREQUENCIES, DENSITIES]
    with pytest.raises(InputError, match=r'columns = \["frequency \[Hz\]", "density \[Hz\]"\]'):
        spectrum(content)


@pytest.mark.parametrize("name", ["power spectral density", "flux PSD", "S_phi", "spectral density", "NoisePower"])
def test_a_power_is_never_taken_for_its_root(name):
    with pytest.raises(InputError, match="power spectral density or its root"):
        spectrum(text(f"frequency [Hz],{name}", [1, 1e9], [1e-16, 1e-16]), "")
    for unit, root in {"1^2/Hz": 1e-8, "1/Hz": 1e-8, "1/sqrt(Hz)": 1e-16}.items():
        content = text(f"frequency [Hz],{name} [{unit}]", [1, 1e9], [1e-16, 1e-16])
        assert spectrum(content, "")[1] == pytest.approx([root, root], abs=0)


@pytest.mark.parametrize("frequencies", [np.arange(1.0, 513), np.geomspace(1, 1e3, 300)], ids=["even", "logarithmic"])
def test_a_periodogram_keeps_the_power_of_its_rows(frequencies):
    powers = np.random.default_rng(0).exponential(size=len(frequencies))
    powers[100] = 500
    measured = MeasuredSpectrum(tuple(frequencies), tuple(powers))
    assert measured.variance == pytest.approx(np.trapezoid(powers, frequencies), rel=1e-3)
    assert MeasuredSpectrum(tuple(frequencies), tuple(1 / frequencies)).variance == pytest.approx(
        np.log(frequencies[-1])
    )


TIMES = np.arange(-10, 20, 0.25)
RISE = 1 - np.exp(-np.maximum(TIMES, 0))


@pytest.mark.parametrize(("offset", "height"), [(20, 180), (-500, 1000), (300, -300), (0, 1)])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_step_is_measured_from_its_baseline_to_its_settled_level(offset, height, noise):
    scatter = noise * (-1.0) ** np.arange(len(TIMES))
    line = parse_step(text("time [ns],response [mV]", TIMES, offset + height * (RISE + scatter)), "f", "ns")
    assert line.response[:-1] == pytest.approx((RISE + scatter)[:-1], abs=1e-6)
    assert not starts_off_zero(line)


def test_the_foot_of_an_edge_is_no_baseline_and_an_offset_that_no_row_shows_is_noticed():
    edge = 1 / (1 + np.exp(-TIMES))
    assert parse_step(text("t,v", TIMES, edge), "f", "").response == pytest.approx(edge / edge[-1])
    assert starts_off_zero(parse_step(text("t,v", TIMES + 10, 0.1 + RISE), "f", ""))


def test_an_impulse_loses_its_baseline_too():
    response = np.exp(-((TIMES - 3) ** 2))
    line = parse_impulse(text("", TIMES, response + 0.1), "f", "ns", as_columns(["time [ns]", "h"]))
    assert line.response == pytest.approx(response, abs=1e-9)


ASKED = [Path(f"asked/round-002/pulse-0{k}.csv") for k in (1, 2, 3)]


@pytest.mark.parametrize(
    "content",
    [
        "file,cost\nrun/asked/round-002/pulse-03.csv,0.3\npulse-01.csv,0.1\nC:\\run\\pulse-02-drive.qasm,0.2",
        "pulse-02 0.2\npulse-03 0.3\npulse-01 0.1",
        "pulse;cost\n3;0,3\n1;0,1\n2;0,2",
        ",infidelity\n1,0.2\n0,0.1\n2,0.3",
        "fidelity\n0.9\n0.8\n0.7",
        "# RB fidelity [%]\n90\n80\n70",
        "name,Gate fidelity\npulse-02,0.8\npulse-01,0.9\npulse-03,0.7",
        "1 - fidelity\n0.1\n0.2\n0.3",
        "fidelity,cost\n5,0.1\n5,0.2\n5,0.3",
        saved(np.savez, fidelity=[0.9, 0.8, 0.7], shots=100),
    ],
    ids=range(10),
)
def test_costs_go_by_name_and_a_fidelity_is_turned_round(content):
    data = content.encode() if isinstance(content, str) else content
    assert parse_costs(data, "f", ASKED) == pytest.approx([0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("file,cost\nasked/round-001/pulse-01.csv,0.1", "f:2: .*none of the pulses that wait"),
        ("file,cost\npulse-01,0.1\nreference,0.1", 'f:3: "reference" is none'),
        ("file,cost\npulse-01,0.1\npulse-01,0.1", "f:3: .*a second time"),
        ("file,cost\npulse-01,0.1\npulse-03,0.1", "no cost for pulse-02.csv"),
        ("fidelity\n99\n98\n97", "f:2: .*percent"),
        ("survival probability\n0.9\n0.8\n0.7", "which way is better"),
    ],
)
def test_costs_that_cannot_be_matched_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        parse_costs(content.encode(), "f", ASKED)
