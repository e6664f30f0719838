"""Pulses from other tools, and qcde's own exports, through `verify` and `optimizer.start`."""

import io
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import qcde as package
from qcde.errors import InputError
from qcde.experiment.pulse_import.layout import read_layout
from qcde.experiment.pulse_import.reading import import_pulse
from tests.commands import qcde, qcde_json
from tests.export.cases import PAIR, QUBIT, experiment, exported, random_samples

QUBIT_X = QUBIT.replace('"3 MHz"', '"0 MHz"').replace('"H"', '"X"').replace('up_to = "local_z"', "")
COLUMNS = "time [ns],drive_i [rad/ns],drive_q [rad/ns]"
TIMES = np.arange(16.0)
I, Q = SAMPLES = np.random.default_rng(2).uniform(-25, 25, (2, 16))  # noqa: E741
ANGULAR = 2e-3 * np.pi * SAMPLES
SHAPE = "##TITLE= /opt/topspin/wave/hard\n##JCAMP-DX= 5.00 Bruker JCAMP library\n##NPOINTS= 16\n##XYPOINTS= (XY..XY)\n"
HARD_PULSE = SHAPE + "5.000000E01, 1.800000E02\n" * 16 + "##END=\n"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("x.toml").write_text(QUBIT_X)


def saved(save, *arrays, **more):
    content = io.BytesIO()
    save(content, *arrays, **more)
    return content.getvalue()


def table(*columns, **options):
    return saved(np.savetxt, np.column_stack(columns), **options)


def on_edges(samples):
    """As the krotov package gives its optimized controls."""
    return np.r_[samples[0], (samples[:-1] + samples[1:]) / 2, samples[-1]]


def imported(*files, loaded=None, **options):
    loaded = loaded or experiment(QUBIT)
    named = [(data.encode() if isinstance(data, str) else data, "pulse") for data in files]
    return import_pulse(named, read_layout(options), loaded.problem.grid, loaded.problem.controls, loaded.units)


EDGES = np.arange(17.0)
KROTOV = table(EDGES, *map(on_edges, ANGULAR), header="t eps1 eps2")
FILES = {
    "qtrl": (table(TIMES, *ANGULAR, delimiter="\t", fmt="%14.6g"), {"columns": COLUMNS}),
    "qtrl without times": (table(Q, I), {"columns": "drive_q/MHz,drive_i/MHz", "duration": "0.016 us"}),
    "krotov": (KROTOV, {"columns": COLUMNS, "edges": "krotov"}),
    "held": (table(EDGES, *np.pad(ANGULAR, [(0, 0), (0, 1)])), {"columns": COLUMNS, "edges": "hold"}),
    "edges without times": (
        table(on_edges(I), on_edges(Q)),
        {"columns": "drive_i/MHz,drive_q/MHz", "edges": "krotov", "duration": "16 ns"},
    ),
    "complex text": (table(TIMES, I + 1j * Q, header="t/ns drive/MHz"), {}),
    "a column too many": (table(TIMES, TIMES, I, -Q), {"columns": "-,t/ns,drive_i/MHz,drive_q/MHz", "flip_q": True}),
    "npz by name": (saved(np.savez, drive=I + 1j * Q, t=TIMES, cost=0.1), {"columns": "t/ns,drive/MHz"}),
    "npz with objects": (
        saved(np.savez, u=ANGULAR, tlist=TIMES, settings={"a": 1}),
        {"columns": COLUMNS, "arrays": "tlist,u"},
    ),
    "mat": (
        saved(savemat, {"t": TIMES * 1e-9, "u": ANGULAR.T}),
        {"columns": COLUMNS.replace("[ns]", "[s]"), "arrays": "t,u"},
    ),
    "mat of one matrix": (saved(savemat, {"u": np.vstack([TIMES, ANGULAR]), "n": 3}), {"columns": COLUMNS}),
    "npy": (saved(np.save, I + 1j * Q), {"columns": "drive [MHz]", "duration": "16 ns"}),
}


@pytest.mark.parametrize("name", FILES)
def test_another_tools_file_gives_its_samples(name):
    data, options = FILES[name]
    assert imported(data, **options) == pytest.approx(SAMPLES, rel=1e-5 if name == "qtrl" else 1e-11)


@pytest.mark.parametrize("name", [name for name in FILES if FILES[name][1]])
def test_nothing_that_a_file_lacks_is_guessed(name):
    data, options = FILES[name]
    for missing in options.keys() - {"flip_q"}:
        with pytest.raises(InputError, match="columns|arrays" if missing == "columns" else missing):
            imported(data, **options | {missing: None})


@pytest.mark.parametrize("format", ["npz", "bruker"])
@pytest.mark.parametrize("flip_q", [False, True])
def test_an_export_reads_back_with_no_flags(format, flip_q):
    words = "A shape holds no duration or power. Set the pulse length to 1 s. the phase is arg(I - iQ)"
    pair = experiment(PAIR.replace("right", "Ω").replace("\nΩ =", '\n"Ω" ='), {"description": words})
    export = exported(format, pair, flip_q=flip_q, ports={"left": "flux", "flux": "left"})
    files = reversed(export.parts.values())
    assert imported(*files, loaded=pair) == pytest.approx(random_samples(pair), rel=1e-12, abs=1e-13)


def test_channels_may_come_from_a_file_each():
    columns = "t/ns,drive_q/MHz,t/ns,drive_i/MHz"
    assert imported(table(TIMES, Q), table(TIMES, I), columns=columns).tolist() == SAMPLES.tolist()


HARD = {"duration": "16 ns", "full_scale": "1 MHz"}
BAD = [
    (HARD_PULSE, {}, "full_scale=.*duration="),
    (HARD_PULSE, HARD | {"duration": "17 ns"}, "time grid is not the experiment's"),
    (HARD_PULSE, HARD | {"duration": "16"}, "duration: .*unit"),
    (HARD_PULSE, HARD | {"full_scale": "3 ns"}, "full_scale: "),
    (HARD_PULSE[:-32], HARD, 'announces "16" points, and holds 15'),
    (SHAPE + "180, 50\n" * 16, HARD, "pulse:5: .*at most 100 percent"),
    (KROTOV, {"columns": COLUMNS}, 'edges="krotov"'),
    (KROTOV, {"columns": "t/ns,drive_i/MHz"}, "2 names for the 3 columns"),
    (KROTOV, {"columns": COLUMNS + ",x"}, "only 3"),
    (KROTOV, {"columns": "t/ns,drive_i,drive_q"}, "columns: .*has no unit"),
    (KROTOV, {"columns": COLUMNS, "duration": "16 ns"}, "duration: is only for a file without times"),
    (FILES["held"][0], {"columns": COLUMNS, "edges": "krotov"}, "not the means"),
    (table(np.r_[TIMES, 18], EDGES, EDGES), {"columns": COLUMNS, "edges": "hold"}, "lasts 3 ns"),
    (saved(np.savez, t=TIMES, drive=I[:5]), {"columns": "t/ns,drive/MHz"}, "arrays of one length"),
    (saved(np.savez, t=TIMES, drive=I * np.nan), {"columns": "t/ns,drive/MHz"}, "finite"),
    (saved(np.savez, u=np.array([{}])), {}, "never loaded"),
    (saved(np.savez_compressed, u=np.zeros(3_000_000, np.int8)), {}, "limit"),
    (FILES["mat"][0][:200], FILES["mat"][1], "cannot be read"),
    (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), {}, "-v7"),
]


@pytest.mark.parametrize(("data", "options", "message"), BAD, ids=[each[2] for each in BAD])
def test_a_file_that_cannot_be_the_pulse_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        imported(data, **options)


VARIAN = "# VERSION 1\n# MODULATION amplitude\n"
SIEMENS = "PULSENAME:\tx.y\nCOMMENT:\t1 2\nREFGRAD:\t1.5\nAMPINT:\t8\n\n"


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (VARIAN + "90 1023 8\n0 10 0\n180 511.5 8\n", [1j] * 8 + [-0.5] * 8),
        (VARIAN + "0\t1024\t2\t1\n" * 15 + "0\t1024\t2\t0\n", [1] * 15 + [0]),
        (SIEMENS + "".join(f"0.5\t{k / 4}\t; ({k})\n" for k in range(16)), 0.5 * np.exp(0.25j * TIMES)),
        (SIEMENS + "1.000000\t3.141593\t;\t(0)\r\n" * 16, [-1] * 16),
    ],
    ids=["varian with counts", "varian with a gate", "siemens", "siemens, real"],
)
def test_shapes_of_varian_and_siemens(data, expected):
    i, q = imported(data, **HARD)
    assert i + 1j * q == pytest.approx(np.array(expected), abs=1e-12)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (VARIAN + "0 2000 1", "pulse:3: .*at most 1023"),
        (VARIAN + "0 0.5 1", "full amplitude .* is 1023"),
        (VARIAN + "0 500 1.5", "whole count"),
        (SIEMENS + "1 180 ; (0)", "pulse:6: .*radians"),
    ],
)
def test_a_shape_that_breaks_its_format_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        imported(data, **HARD)


def test_every_control_needs_one_shape():
    pair = experiment(PAIR)
    left, flux, _ = exported("bruker", pair).parts.values()
    with pytest.raises(InputError, match="no file holds right_i, right_q"):
        imported(left, flux, loaded=pair)
    with pytest.raises(InputError, match="as an earlier file does"):
        imported(left, left, loaded=pair)


def test_verify_scores_a_hard_pulse_by_the_rabi_formula():
    Path("hard").write_text(HARD_PULSE, newline="\r\n")
    verdict = qcde_json("verify", "x.toml", "hard", "--duration", "16 ns", "--full-scale", "50 MHz")
    half_angle = np.pi * 25e6 * 16e-9
    assert verdict["infidelity"] == pytest.approx(2 / 3 * np.cos(half_angle) ** 2)
    refusal = qcde("verify", "x.toml", "hard")
    assert refusal.exit_code == 2
    assert "--full-scale" in refusal.stderr


def test_a_start_on_another_grid_is_resampled_with_a_notice_and_verify_refuses_it():
    Path("fine.txt").write_bytes(table(np.arange(32) / 2, np.arange(32), -np.arange(32)))
    columns = ["time [ns]", "drive_i [MHz]", "drive_q [MHz]"]
    loaded = package.load("x.toml", {"optimizer.start": {"file": "fine.txt", "columns": columns}})
    assert loaded.optimizer.start == pytest.approx(np.array([2 * TIMES + 0.5, -2 * TIMES - 0.5]))
    assert loaded.warnings == (
        "optimizer.start: fine.txt has 32 samples over 16 ns, and was resampled to 16 over 16 ns",
    )
    with pytest.raises(InputError, match="time grid is not the experiment's"):
        package.verify(loaded, "fine.txt", columns=columns)


def test_a_start_of_another_duration_is_stretched():
    Path("short.csv").write_text("time [ns],duration [ns],drive_i [MHz],drive_q [MHz]\n0,1,10,0\n1,3,20,0\n")
    loaded = package.load("x.toml", {"optimizer.start": "short.csv"})
    assert loaded.optimizer.start[0] == pytest.approx([10] * 4 + [20] * 12)
    assert "scaled to fit" in loaded.warnings[0]


def test_a_run_keeps_its_start_and_scores_no_worse():
    Path("hard").write_text(HARD_PULSE)
    start = 'start = { file = ["hard"], duration = "16 ns", full_scale = "62.5 MHz" }'
    Path("x.toml").write_text(f"{QUBIT_X}[optimizer]\nmax_evaluations = 1\n{start}")
    result = package.optimize("x.toml", out="run", seed=1, workers=1, report=False)
    Path("hard").unlink()
    assert result.infidelity < 1e-10
    assert package.open_run("run").experiment.optimizer.start[0] == pytest.approx([-31.25] * 16)
