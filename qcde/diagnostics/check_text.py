"""The facts of a check in words, for the terminal and for notebooks."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from qcde.experiment.language.units import conversion
from qcde.experiment.phrases import frequency_unit, in_hertz, listed, with_unit
from qcde.experiment.sections.bands import frequency_text
from qcde.physics.avoid import BOUNDS
from qcde.physics.states import MOST_AMPLITUDES

Facts = Mapping[str, Any]
Row = tuple[str, str]

TERM_WIDTH = 56
_FREEDOMS = {
    "global_phase": "a global phase",
    "local_z": "Z rotations on each qubit, before and after",
    "local_gates": "one-qubit gates, before and after",
    "perfect_entangler": "the choice of a perfect entangler",
}
_FILTERS = {
    "gaussian": "Gaussian filter with σ = {}",
    "lowpass": "low-pass filter with a time constant of {}",
    "impulse": "impulse response that ends at {}",
    "step": "step response that ends at {}",
}


def sections(facts: Facts) -> Iterator[tuple[str, list[Row]]]:
    yield "System", list(_system(facts))
    if facts["parameters"]:
        yield "Parameters", [(name, with_unit(**each)) for name, each in facts["parameters"].items()]
    yield (
        "Hamiltonian, with the sizes of each term's elements (at their largest, where they vary)",
        [row for term in facts["hamiltonian"] for row in _wrapped(term["term"], _strength(term, facts))],
    )
    if facts["noise"]:
        yield "Noise", [row for each in facts["noise"] for row in _noise(each, facts["time_unit"])]
    if facts["spectra"]:
        title = "Noise spectra, with the dephasing time T2* that each implies"
        yield title, [(each["of"], _spectrum(each, facts["time_unit"])) for each in facts["spectra"]]
    yield "Controls", [(name, _control(each, facts["time_unit"])) for name, each in facts["controls"].items()]
    if any(facts["transitions"].values()):
        yield "Transitions of the idle device that each control can drive, in the frame of H", list(_transitions(facts))
    if frames := facts["frequencies"]:
        yield "Frames", [(name, frequency_text(each, facts["time_unit"], 10)) for name, each in frames.items()]
    yield "Pulse", list(_pulse(facts))
    for index, target in enumerate(facts.get("targets", [facts["target"]])):
        yield f"Target {index}" if "targets" in facts else "Target", list(_target(target))
    if facts["avoid"]:
        yield "Avoided along the pulse", [row for each in facts["avoid"] for row in _avoided(each)]
    if ensemble := facts["ensemble"]:
        yield f"Ensemble: the {ensemble['score']} of {ensemble['members']} members", list(_varied(facts))
    yield "Search", list(_search(facts))
    yield "Cost, roughly, on one core", list(_cost(facts["cost"]))


def _avoided(entry: Facts) -> list[Row]:
    bounds = (f"{BOUNDS[key]} at most {entry[key]:g}" for key in BOUNDS if key in entry)
    return _wrapped(entry["operator"], ", ".join(bounds))


def _search(facts: Facts) -> Iterator[Row]:
    settings = facts["optimizer"]
    yield "D", f"{facts['search_dimension']} free numbers"
    yield "goal", "none: until progress ends" if settings["goal"] is None else f"an infidelity of {settings['goal']:g}"
    yield "method", f"{settings['method']}, on the {settings['evaluator']} evaluator"


def _cost(cost: Facts) -> Iterator[Row]:
    yield "one evaluation", _seconds(cost["evaluation_seconds"])
    yield "QuTiP's replay", f"{_seconds(cost['replay_seconds'])}: {cost['replay']}"
    for number, cause in enumerate(cost["causes"]):
        yield "and" if number else "slow because", cause


def _seconds(seconds: float | None) -> str:
    if seconds is None:
        return "without end"
    units = (("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))
    unit, size = next((each for each in units if seconds >= each[1]), ("µs", 1e-6))
    return with_unit(float(f"{seconds / size:.1g}"), unit)


def _system(facts: Facts) -> Iterator[Row]:
    for name, levels in facts["subsystems"].items():
        yield name, f"{levels} levels"
    dimension = facts["dimension"]
    reachable = facts["reachable_states"]
    count = dimension if dimension < 10**9 else format(Decimal(dimension), ".2e")
    yield "in all", f"{count} states, of which {reachable} take part" if reachable < dimension else f"{count} states"
    if parts := facts["parts"]:
        apart = listed((" with ".join(names) for names in parts["apart"]), "and", 6)
        yield "apart", f"{apart} do not interact in the {parts['sectors']} sectors of {listed(parts['core'], 'and')}"
        yield "solved as", f"{parts['sectors'] * len(parts['apart'])} problems of at most {parts['largest']} states"


def _wrapped(text: str, remark: str) -> list[Row]:
    first, *rest = textwrap.wrap(text, TERM_WIDTH, subsequent_indent="  ", max_lines=8) or [""]
    return [(first, remark), *((line, "") for line in rest)]


def _strength(term: Facts, facts: Facts) -> str:
    if not term["elements"][1]:
        return "0 at the nominal parameters"
    digits = 3 if term["depends_on"] else 4
    text = _span(term["elements"], 1, digits)
    if term["elements_hz"]:
        name, size = frequency_unit(term["elements_hz"][1])
        text = f"{_span(term['elements_hz'], size, digits)} {name} = {text} rad/{facts['time_unit']}"
    return f"{text}, by {', '.join(term['depends_on'])}" if term["depends_on"] else f"{text}, constant"


def _span(values: list[float], unit: float, digits: int) -> str:
    return " to ".join(dict.fromkeys(f"{float(f'{value / unit:.{digits}g}'):g}" for value in values))


def _noise(noise: Facts, time: str) -> list[Row]:
    if "time" in noise:
        return [(f"{noise['kind'].upper()} of {noise['subsystem']}", str(noise["time"]))]
    rate = noise["rate"]
    remark = f"a rate of {rate:.3g}{f' /{time}' if time else ''}"
    remark += f", or once in {with_unit(float(f'{1 / rate:.3g}'), time)}" if rate else ""
    remark += f", at most, by {', '.join(noise['depends_on'])}" if noise["depends_on"] else ""
    return _wrapped(f"{noise['kind']} {noise['term']}", remark)


def _spectrum(noise: Facts, time: str) -> str:
    parts = [f"{'relative, ' * noise['relative']}{noise['kind']}"]
    parts.append("rms without bound" if noise["rms"] is None else f"rms {with_unit(noise['rms'], noise['unit'], 3)}")
    idle, driven = (_dephasing(noise[key], time) for key in ("dephasing_time", "driven_dephasing_time"))
    parts.append(idle if idle == driven else f"{idle} at idle, {driven} with the controls at their bounds")
    return ", ".join(parts)


def _dephasing(time: float | None, unit: str) -> str:
    if time is None:
        return "no decay to 1/e"
    if unit:
        seconds = time * conversion(unit, "s")
        unit = next((name for name in ("s", "ms", "us", "ns") if seconds >= conversion(name, "s")), "ps")
        time = seconds / conversion(unit, "s")
    return f"T2* {with_unit(time, unit, 3)}"


def _control(control: Facts, time: str) -> str:
    unit = control["unit"]
    shape = dict(control["shape"])
    limits = control["limits"]
    top = with_unit(control["max"], unit)
    parts = [f"I + iQ up to {top}" if control["iq"] else f"{control['min'] + 0.0:g} to {top}"]
    if control["carrier"] is not None:
        follows = f", following {control['follows']}" if control["follows"] else ""
        parts.append(f"on a carrier of {frequency_text(control['carrier'], time, 10)}{follows}")
    if any(control["idle"]):
        parts.append(f"idle at {', '.join(with_unit(part, unit) for part in control['idle'])}")
    parts.append(" with ".join([shape.pop("name"), *(f"{count} {key}" for key, count in shape.items())]))
    words = {
        "zero_ends": "idle at both ends",
        "zero_area": "zero area",
        "symmetry": f"{limits.get('symmetry')} symmetry",
        "max_slew": "slew up to " + with_unit(limits.get("max_slew", 0), f"{unit}/{time}" if time else unit),
        "full_scale": "full scale " + with_unit(limits.get("full_scale", 0), unit),
        "bits": f"{limits.get('bits')} bits",
        "max_rms": "rms up to " + with_unit(limits.get("max_rms", 0), unit),
        "bandwidth": "a bandwidth of ±" + frequency_text(limits.get("bandwidth", 0), time),
        "stopbands": ", ".join(
            _stopband(*each, control["iq"], time)
            for each in zip(limits.get("stopbands", ()), control["covered"], strict=True)
        ),
    }
    parts += [words[key] for key in limits]
    if line := control["filter"]:
        parts.append(_FILTERS[line["kind"]].format(with_unit(line["time"], time)))
    return f"{', '.join(parts)} (D = {control['search_dimension']})"


def _stopband(band: Facts, covered: list[list[str]], iq: bool, time: str) -> str:
    low, high = (frequency_text(band[key], time) for key in ("from", "to"))
    limit = f"at most {band['max_share']:g} of the energy from {low} to {high}"
    if covered:
        return f"{limit} (this covers {listed((f'|{lower}> - |{upper}>' for lower, upper in covered), 'and', 4)})"
    side = "below" if band["from"] > 0 else "above" if band["to"] < 0 else None
    hint = f"; on a raising operator it guards transitions {side} the carrier" if iq and side else ""
    return f"{limit} (this covers no transition of H{hint})"


def _transitions(facts: Facts) -> Iterator[Row]:
    for name, lines in facts["transitions"].items():
        for line in lines:
            frequency = frequency_text(line["frequency"], facts["time_unit"])
            tone = frequency_text(line["tone"], facts["time_unit"], 4)
            rabi = frequency_text(line["rabi"], facts["time_unit"], 3)
            played = f"by a tone of {tone}" if abs(line["tone"]) > 1e-9 * line["frequency"] else "with no tone"
            yield f"{name}: |{line['from']}> - |{line['to']}>", f"{frequency}, {played}, Rabi frequency up to {rabi}"


def _pulse(facts: Facts) -> Iterator[Row]:
    time = facts["time_unit"]
    yield "duration", with_unit(facts["duration"], time)
    samples = f"{facts['samples']} of {with_unit(facts['dt'], time)}"
    if time:
        samples += ", at " + in_hertz(1 / (facts["dt"] * conversion(time, "s"))).replace("Hz", "S/s")
    yield "samples", samples
    if facts["padding"]:
        yield "padding", f"{with_unit(facts['padding'], time)} on each side"


def _target(target: Facts) -> Iterator[Row]:
    size = target["size"]
    yield target["kind"], target["summary"]
    if target["mapping"] or target["up_to"] != "global_phase":
        yield "up to", _FREEDOMS[target["up_to"]]
    yield "basis", target["basis"]
    if target["frame"]:
        yield "frame", " ".join(str(target["frame"]).split())
    for name, role in target["others"].items():
        yield name, role if isinstance(role, str) else f"thermal at {role['thermal']} quanta, and traced out"
    for pair in target["mapping"]:
        yield f"|{pair['initial']}>", f"-> {_state(pair['final'])}"
    if 0 < len(target["mapping"]) < size:
        yield "...", f"and {size - len(target['mapping'])} more"


def _state(amplitudes: Mapping[str, str]) -> str:
    parts = [f"{_factor(complex(value))}|{label}>" for label, value in amplitudes.items()]
    shown = parts[:MOST_AMPLITUDES] + ["..."] * (len(parts) > MOST_AMPLITUDES)
    return " + ".join(shown).replace("+ -", "- ")


def _factor(amplitude: complex) -> str:
    real = round(amplitude.real, 3)
    imaginary = round(amplitude.imag, 3)
    if real and imaginary:
        return f"({real:g}{imaginary:+g}i)"
    size = real or imaginary
    return ({1.0: "", -1.0: "-"}.get(size, f"{size:g}")) + ("i" if imaginary else "")


def _varied(facts: Facts) -> Iterator[Row]:
    if plays := facts["ensemble"].get("plays"):
        yield "plays", f"the first {plays} of a train, each with what the earlier ones left in the lines"
    if qubits := facts["ensemble"].get("virtual_zs"):
        yield "virtual Zs", f"on {listed(qubits, 'and')}, whose tones meet at any phase"
    for name, values in facts["ensemble"]["values"].items():
        unit = facts["parameters"][name]["unit"]
        every = ", ".join(f"{value + 0.0:.4g}" for value in values)
        spanned = f"{len(values)} values from {values[0]:.4g} to {values[-1]:.4g}"
        yield name, f"{every if len(values) <= 7 else spanned} {unit}".strip()
