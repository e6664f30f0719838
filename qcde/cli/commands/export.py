"""`qcde export`."""

import re
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from qcde.cli import console
from qcde.cli.options import Json, RunFolder
from qcde.errors import bad_input

if TYPE_CHECKING:
    from qcde.export import Options

FORMAT_NAMES = "openpulse, quil, qua, qblox, laboneq, seqc, qick, qibolab, pulser, bruker, npz or csv"

Format = Annotated[str, Option("--format", metavar="NAME", help=f"{FORMAT_NAMES}.")]
OutFile = Annotated[str | None, Option("--out", metavar="FILE", help="By default in the run folder.")]
Ports = Annotated[
    list[str] | None,
    Option("--port", metavar="NAME=PORT", help="The port or channel of a control or qubit. Repeatable."),
]
Carriers = Annotated[
    list[str] | None,
    Option("--carrier", metavar="NAME=VALUE", help="A frame's frequency, as in drive=5.1GHz. Repeatable."),
]
At = Annotated[
    list[str] | None,
    Option("--at", metavar="NAME=VALUE", help="For a family of gates, the value of a parameter. Repeatable."),
]
Gate = Annotated[str | None, Option("--gate", metavar="NAME", help="The gate's name. By default the experiment's.")]
Qubits = Annotated[
    str | None, Option("--qubits", metavar="N,N", help="The physical qubits. By default 0, 1 and so on.")
]
FlipQ = Annotated[bool, Option("--flip-q", help="Reverse the sign of Q and of the frame shifts.")]
Hold = Annotated[bool, Option("--hold", help="Repeat each sample to reach the instrument's sample rate.")]
NoFrames = Annotated[bool, Option("--no-frames", help="Leave out Quil's DEFFRAMEs, as Rigetti requires.")]
Nco = Annotated[bool, Option("--nco", help="Make up for the factor 1/sqrt(2) of a Qblox sequencer's NCO.")]
Amplitude = Annotated[
    str | None, Option("--amplitude", metavar="CONTROL", help="Pulser's Rabi frequency, or a constant one.")
]
Phase = Annotated[str | None, Option("--phase", metavar="CONTROL", help="Pulser's phase.")]
Detuning = Annotated[str | None, Option("--detuning", metavar="CONTROL", help="Pulser's detuning, or a constant one.")]
Device = Annotated[
    str | None,
    Option(
        "--device",
        metavar="NAME",
        help="Pulser's device or its JSON file; for seqc, SHFSG, SHFQC or HDAWG; for qibolab, emulator or qm.",
    ),
]
Spacing = Annotated[float | None, Option("--spacing", metavar="MICRONS", help="The distance between Pulser's atoms.")]


@dataclass(frozen=True)
class ExportFlags:
    """What a format may take, in `export` and in `ask`."""

    port: Ports = None
    carrier: Carriers = None
    gate: Gate = None
    qubits: Qubits = None
    flip_q: FlipQ = False
    hold: Hold = False
    no_frames: NoFrames = False
    nco: Nco = False
    amplitude: Amplitude = None
    phase: Phase = None
    detuning: Detuning = None
    device: Device = None
    spacing: Spacing = None

    def options(self) -> "Options":
        from qcde.export import Options

        others = asdict(self)
        ports = _by_name(others.pop("port"), "--port", "drive=d0")
        carriers = _by_name(others.pop("carrier"), "--carrier", "drive=5.1GHz")
        return Options(ports=ports, carriers=carriers, qubits=_numbers(others.pop("qubits")), **others)


def export(
    run: RunFolder, format: Format, flags: ExportFlags, out: OutFile = None, at: At = None, as_json: Json = False
) -> None:
    """Write a run's pulse, or a whole gate set, in the format of an instrument."""
    from qcde.runs.gate_set import open_any
    from qcde.workflows.export import write_export

    values = _by_name(at, "--at", "angle=0.7")
    written, paths, (pulse, *others) = write_export(open_any(run), format, out, flags.options(), values)
    score = {} if others else {"infidelity": pulse.infidelity, "corrections": pulse.corrections}
    if as_json:
        files = [str(path.resolve()) for path in paths]
        console.say_json({"files": files, **score, "notes": written.notes, "warnings": written.warnings})
    else:
        console.say("\n".join([*(f"Wrote {path}" for path in paths), "", *written.notes]))
        if pulse.arguments and not others:
            console.say(f"\nInfidelity   {console.probability(pulse.infidelity or 0)}, by QuTiP from this pulse")
    for warning in written.warnings:
        console.warn(warning)


def _by_name(items: list[str] | None, flag: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or []:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise bad_input(flag, f'needs a name and a value, as in {example}, got "{item}"')
        if name in found:
            raise bad_input(flag, f'names "{name}" twice')
        found[name] = value
    return found


def _numbers(text: str | None) -> list[int] | None:
    if text is None:
        return None
    if not re.fullmatch(r" *[0-9]{1,9}(?:[, ]+[0-9]{1,9})* *", text):
        raise bad_input("--qubits", f'needs whole numbers, as in 3,4, got "{text}"')
    return [int(number) for number in re.findall("[0-9]+", text)]
