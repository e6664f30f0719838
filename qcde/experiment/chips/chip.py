"""A chip: a device too large to be built whole, and the patch of each of its gates as an ordinary experiment."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from qcde.caller import ShownInNotebooks
from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment import limits
from qcde.experiment.chips.gates import TABLES, Gate, over
from qcde.experiment.chips.layout import Layout
from qcde.experiment.chips.names import merged, strings_in, words_in
from qcde.experiment.chips.pieces import one_or_more
from qcde.experiment.chips.rows import Cell
from qcde.experiment.device.device import Device
from qcde.experiment.document.fields import under
from qcde.experiment.experiment import Experiment
from qcde.experiment.language.quantities import Clock, Quantity, real_quantity
from qcde.experiment.language.syntax import parse
from qcde.experiment.language.units import parse_unit
from qcde.experiment.loading import Origin, from_document, load_device
from qcde.experiment.phrases import frequency_unit, listed

SPECTATOR_LEVELS = 3
"""With two, the ZZ between a spectator and its neighbour would be wrong."""
_OF_ANY_SIZE = {"a", "adag", "n", "energy", "charge", "phase"}
"""The operators that keep their meaning when their subsystem is cut."""
_DECAY = ("t1", "t2", "collapse", "loss")


@dataclass(frozen=True, eq=False, repr=False)
class Chip(ShownInNotebooks):
    """A device and its native gates. `load` gives one for a file that has `[gates]`.

    Attributes
    ----------
    name : str
        That of its file, which names its run folders.
    description : str
        Its free text.
    warnings : tuple of str
        What is allowed in its tables, but probably not meant.

    Examples
    --------
    >>> import qcde
    >>> from qcde.workflows.examples import examples_folder
    >>> chip = qcde.load(examples_folder() / "manila.toml")
    >>> len(chip.gates), chip.gates["cx_q0_q1"].patch
    (14, ('q0', 'q1', 'q2'))
    """

    name: str
    description: str
    document: Mapping[str, Any]
    """The tables as written, overrides included, with every path replaced by a key of `files`."""
    files: Mapping[str, bytes]
    warnings: tuple[str, ...]
    layout: Layout
    written_gates: Mapping[str, Gate]
    origin: Origin
    _frames: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Chip {self.name}: {len(self.gates)} gates on {listed(self.qubits, 'and', 5)}>"

    @property
    def levels(self) -> Mapping[str, int]:
        """Of each subsystem, in the order written."""
        return self.layout.levels

    @property
    def controls(self) -> Mapping[str, Mapping[str, Any]]:
        """The table of each control, by its full name."""
        return self.layout.controls

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The value of each parameter as it was written, by its full name."""
        return self.layout.parameters

    @cached_property
    def gates(self) -> dict[str, Gate]:
        """By name, each with its qubits `on`, its `controls` and its `patch`."""
        return {name: replace(gate, patch=self._patch_of(gate)) for name, gate in self.written_gates.items()}

    @cached_property
    def qubits(self) -> tuple[str, ...]:
        """The subsystems that hold a qubit, unlike couplers and resonators."""
        return tuple(name for name in self.levels if self.role(name) == "spectator")

    @cached_property
    def couplings(self) -> tuple[tuple[str, ...], ...]:
        """The subsystems of each row, or term of the file's own H, that has several."""
        groups = (self._in_order(term.subsystems) for term in self.layout.terms if len(term.subsystems) > 1)
        return tuple(dict.fromkeys(groups))

    @cached_property
    def cells(self) -> dict[str, Cell]:
        """Where each parameter that comes from a row was written."""
        return {copy.names.full[column]: cell for copy in self.layout.copies for column, cell in copy.row.cells.items()}

    def subsystems_of(self, name: str) -> tuple[str, ...]:
        """Those of a control's or a parameter's row. For one of the file's own, those of the terms that hold it."""
        if name in self.layout.owners:
            return self.layout.owners[name].subsystems
        terms = self.layout.terms_with([name, f"{name}_i", f"{name}_q"])
        return self._in_order(each for term in terms for each in term.subsystems)

    def role(self, subsystem: str) -> Any:
        """What a gate on others asks of it, as in `target.others`."""
        return self._roles[subsystem]

    def neighbours(self, subsystems: Iterable[str]) -> tuple[str, ...]:
        """The other subsystems that are coupled to these."""
        own = set(subsystems)
        terms = (term for term in self.layout.terms_with(own) if term.subsystems & own)
        return self._in_order(name for term in terms for name in term.subsystems - own)

    def patch(self, subsystems: Iterable[str]) -> tuple[str, ...]:
        """These subsystems with their neighbours, and the rest of the rows that declare any of them."""
        own = list(subsystems)
        inside = [*own, *self.neighbours(own)]
        rows = (self.layout.declarers.get(name) for name in inside)
        # A row that shares the declaring with others, as the links of a chain do, brings no subsystem of its own.
        rest = (name for copy in rows if copy and copy.declared.keys() - self._shared for name in copy.subsystems)
        return self._in_order([*inside, *rest])

    def tables(
        self,
        subsystems: Collection[str],
        controls: Collection[str] | None = None,
        noise: bool = True,
        levels: Mapping[str, int] | None = None,
    ) -> dict[str, Any]:
        """The plain tables of the rows that lie wholly among some subsystems. With `controls`, the others idle."""
        with self.locating(subsystems):
            tables = merged(self.layout.tables(subsystems, controls), {"system": {"levels": dict(levels or {})}})
        if not noise:
            kept = {key: value for key, value in tables.pop("noise", {}).items() if key not in _DECAY}
            tables |= {"noise": kept} if kept else {}
        return tables

    def device(
        self,
        subsystems: Collection[str],
        controls: Collection[str] | None = None,
        noise: bool = True,
        levels: Mapping[str, int] | None = None,
    ) -> Device:
        """The device of those `tables`, with each qubit in its one `frame`."""
        tables = self.tables(subsystems, controls, noise, levels)
        followed = {str(control.get("carrier")) for control in tables.get("controls", {}).values()}
        frames = self._found_frames(name for name in subsystems if name in followed or self.role(name) == "spectator")
        return self._device(subsystems, merged({"system": {"frequencies": frames}}, tables))

    def frame(self, qubit: str) -> float:
        """Its frequency for all gates, in Hz: the dressed one on its own patch, as a mean over its neighbours."""
        written = real_quantity(self._frame(qubit))
        return written.to(parse_unit("Hz")).real if written.unit.symbols else written.number.real

    def frames(self) -> dict[str, float]:
        """Of all qubits that have one."""
        return {name: self.frame(name) for name in self._found_frames(self.qubits)}

    def _found_frames(self, subsystems: Iterable[str]) -> dict[str, str]:
        """A subsystem without one is no mistake until a gate or a tone needs it."""
        frames = {}
        for name in subsystems:
            with suppress(InputError):
                frames[name] = self._frame(name)
        return frames

    def experiment(self, name: str, noise: bool | None = None) -> Experiment:
        """A gate on its patch, as an ordinary experiment. `noise` wins over the gate's own key."""
        document = self.gate_tables(name, noise)
        gate = self.gates[name]
        with self.locating(gate.patch, gate):
            try:
                return from_document(document, name, self.files_of(document))
            except InputError as error:
                if "and the limit is" not in str(error) or document == self.gate_tables(name, noise=False):
                    raise
                self.experiment(name, noise=False)
                fix = "write noise = false, and `with_noise` in the results still counts decay"
                raise bad_input(
                    f"gates.{gate.gate}.noise", f"with decay, {error.mistakes[0].message}. Or {fix}"
                ) from None

    def gate_tables(self, name: str, noise: bool | None = None) -> dict[str, Any]:
        """Those of `experiment`, of which nothing is built or checked yet."""
        gate = self.gates[name]
        self.check_size(gate)
        levels = self.cut_levels(gate.patch, gate.core)
        tables = self.tables(gate.patch, gate.controls, gate.noise if noise is None else noise, levels)
        shared = {key: value for key, value in self.layout.own.items() if key in TABLES}
        tables = over(tables | self._shared_tables(shared, gate, set(words_in(tables))), gate.tables)
        tables["target"] = self._target(gate, tables.get("target", {}))
        exact = {*tables["system"].get("exact", ()), *(each for each in gate.patch if each not in gate.core)}
        tables["system"] |= {"exact": list(self._in_order(exact))} if exact else {}
        tables["system"] |= self._pinned(gate, tables)
        named = set(words_in({key: value for key, value in tables.items() if key != "parameters"}))
        known = {**self.parameters, **tables.get("parameters", {})}
        tables["parameters"] = {key: value for key, value in known.items() if key in named and key not in gate.controls}
        return {"description": f"{gate.gate} on {listed(gate.on, 'and')} of {self.name}", **tables}

    def files_of(self, tables: Mapping[str, Any]) -> dict[str, bytes]:
        """The files that some of its tables name."""
        return {text: self.files[text] for text in strings_in(tables) if text in self.files}

    def cut_levels(self, subsystems: Iterable[str], core: Collection[str]) -> dict[str, int]:
        """The levels of a patch: as written in its core, and fewer for the rest where that keeps H's meaning."""
        return {
            name: self.levels[name] if name in core or not self._may_be_cut(name) else SPECTATOR_LEVELS
            for name in subsystems
        }

    def check_size(self, gate: Gate) -> None:
        """Refuse a gate whose patch is too large, before anything is built."""
        self._check_patch(gate.patch, gate.core, gate.name, f"gates.{gate.gate}")

    @contextmanager
    def locating(self, subsystems: Collection[str], gate: Gate | None = None) -> Iterator[None]:
        """Give the mistakes in the tables of some subsystems the keys and the lines at which they were written."""
        try:
            yield
        except InputError as error:
            terms = self.layout.terms_within(subsystems)
            blamed = (self._blamed(self.layout.blamed(each, terms), gate) for each in error.mistakes)
            raise self.origin.error(InputError(*blamed)) from None

    def _blamed(self, mistake: Mistake, gate: Gate | None) -> Mistake:
        steps = (mistake.key or "").replace("[", ".").split(".")
        if gate is None or mistake.file or steps[0] not in TABLES:
            return mistake
        for name in (gate.name, gate.gate):
            if _holds(self.document["gates"].get(name, {}), steps):
                return replace(mistake, key=f"gates.{name}.{mistake.key}")
        return mistake if _holds(self.document, steps) else replace(mistake, key=f"gates.{gate.gate}.{mistake.key}")

    def _check_patch(self, patch: Collection[str], core: Collection[str], of: str, key: str) -> None:
        size = math.prod(self.cut_levels(patch, core).values())
        what = f"the number of states in the patch of {of}, which has {listed(patch, 'and', 12)},"
        try:
            limits.check(size, limits.PATCH_STATES, what, key, "use fewer levels, or leave out weak couplings")
        except InputError as error:
            raise self.origin.error(error) from None

    def _patch_of(self, gate: Gate) -> tuple[str, ...]:
        driven = (name for control in gate.controls for name in self.subsystems_of(control))
        named = (
            word for word in words_in([gate.tables.get(key) for key in ("target", "avoid")]) if word in self.levels
        )
        return self._in_order([*self.patch(gate.core), *driven, *named])

    def _target(self, gate: Gate, written: Mapping[str, Any]) -> dict[str, Any]:
        if not written:
            raise self.origin.error(
                bad_input(f"gates.{gate.gate}.target", 'is missing; add one such as { gate = "X" }')
            )
        defaults = {"basis": "dressed"}
        defaults |= {} if "distinguish" in written else {"frame": "qubits"}
        defaults |= {"up_to": "local_z"} if written.get("gate", "perfect_entangler") != "perfect_entangler" else {}
        roles = {**self._roles, **written.get("others", {})}
        others = {name: roles[name] for name in gate.patch if name not in gate.on}
        target = {**written, "on": list(gate.on), "others": others}
        return {key: value for key, value in (defaults | target).items() if value != {}}

    def _shared_tables(self, shared: Mapping[str, Any], gate: Gate, words: set[str]) -> dict[str, Any]:
        """The file's own tables, without what speaks of the chip beyond a patch."""
        tables = dict(shared)
        outside = self.levels.keys() - set(gate.patch)
        words = words.difference(self.controls.keys() - set(gate.controls))
        tables["avoid"] = [each for each in tables.get("avoid", ()) if outside.isdisjoint(words_in(each))]
        robust = dict(tables.get("robust", {}))
        if "vary" in robust:
            vary = {name: each for name, each in robust.pop("vary").items() if name.split(".")[0] in words}
            robust = robust | {"vary": vary} if vary else {}
        tables["robust"] = robust
        return {key: value for key, value in tables.items() if value}

    def _pinned(self, gate: Gate, tables: Mapping[str, Any]) -> dict[str, Any]:
        """The frames of a gate's own qubits. Its spectators' are found on its patch, in which they differ a little."""
        carriers = (str(self.controls[name].get("carrier")) for name in gate.controls)
        in_frames = gate.on if tables["target"].get("frame") == "qubits" else ()
        pinned = self._in_order(name for name in (*in_frames, *carriers) if name in self.levels)
        written = tables["system"].get("frequencies", {})
        return {"frequencies": {**{name: self._frame(name) for name in pinned}, **written}} if pinned else {}

    def _frame(self, subsystem: str) -> str:
        """As a quantity, rounded so that it is the same on every machine."""
        if subsystem not in self._frames:
            patch = self.patch([subsystem])
            self._check_patch(patch, [subsystem], subsystem, "system.levels")
            levels = self.cut_levels(patch, [subsystem])
            device = self._device(patch, self.tables(patch, controls=(), noise=False, levels=levels))
            with self.locating(patch), under("system.hamiltonian"):
                hertz = in_hertz(device.frequencies[subsystem], device.clock)
            unit, size = frequency_unit(abs(hertz)) if device.clock.time.symbols else ("", 1.0)
            self._frames[subsystem] = f"{hertz / size:.13g} {unit}".strip()
        return self._frames[subsystem]

    def _device(self, subsystems: Collection[str], tables: Mapping[str, Any]) -> Device:
        has_grid = "duration" in tables.get("pulse", {}) and "controls" in tables
        kept = {key: value for key, value in tables.items() if key != "pulse" or has_grid}
        roles = {name: self.role(name) for name in subsystems}
        with self.locating(subsystems):
            return load_device(kept | {"target": {"others": roles}}, self.files)

    def _may_be_cut(self, subsystem: str) -> bool:
        if self.levels[subsystem] <= SPECTATOR_LEVELS:
            return False
        nodes = (node for term in self.layout.terms_with([subsystem]) for node in parse(term.text).walk())
        used = {node.name for node in nodes if node.kind == "call" and node.operands[0].name == subsystem}
        return used <= _OF_ANY_SIZE and subsystem not in one_or_more(self.layout.whole["system"].get("exact", []))

    @cached_property
    def _shared(self) -> set[str]:
        """The subsystems whose levels several rows give."""
        copies = self.layout.copies
        return {name for copy in copies for name in copy.declared if self.layout.declarers[name] is not copy}

    @cached_property
    def _roles(self) -> dict[str, Any]:
        """Subsystems from one column are of a kind, and a role that a gate gives to one of a kind serves for all.

        With no such role, one that is declared along with others and that no gate acts on stays in its ground state.
        """
        kinds: dict[str, Any] = {name: name for name in self.levels}
        companions = set()
        for name, copy in self.layout.declarers.items():
            kinds[name] = (copy.piece, copy.subsystems.index(name))
            companions |= {name} if len(copy.subsystems) > 1 and name not in self._shared else set()
        gates = self.written_gates.values()
        acted_on = {kinds[name] for gate in gates for name in gate.on}
        targets = [self.layout.own.get("target", {}), *(gate.tables.get("target", {}) for gate in gates)]
        given = {kinds.get(name): role for target in targets for name, role in target.get("others", {}).items()}
        return {
            name: given.get(kind, "ground" if name in companions and gates else "spectator")
            if kind not in acted_on
            else "spectator"
            for name, kind in kinds.items()
        }

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.levels)}

    def _in_order(self, subsystems: Iterable[str]) -> tuple[str, ...]:
        return tuple(sorted(set(subsystems), key=self._places.__getitem__))


def in_hertz(rate: float, clock: Clock) -> float:
    """From radians per unit of time. Without units it stays as it is."""
    return Quantity(rate, clock.rate).to(parse_unit("Hz")).real if clock.time.symbols else rate


def _holds(tables: Mapping[str, Any], steps: list[str]) -> bool:
    """Whether the tables have a key, as far as its first two steps tell."""
    inner = tables.get(steps[0])
    return inner is not None and (len(steps) < 2 or not isinstance(inner, dict) or steps[1] in inner)
