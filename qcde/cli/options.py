"""The arguments and options that several commands share. A dataclass is a group of them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

ExperimentFile = Annotated[Path, Argument(metavar="EXPERIMENT", help="The experiment's TOML file.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]

Out = Annotated[Path | None, Option("--out", metavar="DIR", help="The run folder. By default a new runs/NAME-001.")]
Force = Annotated[bool, Option("--force", help="Replace the run that --out holds. Files of your own there are kept.")]
Seed = Annotated[
    int | None, Option("--seed", metavar="N", min=0, help="The random seed. By default drawn and recorded.")
]
Workers = Annotated[
    int | None,
    Option("--workers", metavar="N", min=1, max=1024, help="Threads to use. By default one for each core."),
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at tcp://HOST:PORT instead."),
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help='Override a key, as in pulse.duration="12 ns". Repeatable.'),
]
Only = Annotated[
    list[str] | None,
    Option("--only", metavar="NAME", help='Of a chip, the gates that match, as in "cx_*". Repeatable.'),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, alone on standard output.")]
NoReport = Annotated[bool, Option("--no-report", help="Do not write report.html.")]


@dataclass(frozen=True)
class Work:
    """The flags of a command that searches in a run folder."""

    seed: Seed = None
    workers: Workers = None
    overrides: Overrides = None
    no_report: NoReport = False
    as_json: Json = False


@dataclass(frozen=True)
class NewRun(Work):
    """Those of one that begins the run."""

    out: Out = None
    force: Force = False

    @property
    def arguments(self) -> dict[str, Any]:
        return {"seed": self.seed, "force": self.force, "report": not self.no_report}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The same command as Typer needs it, with each group of flags spelled out."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in parameters.items() if is_dataclass(each.annotation)
    }

    @functools.wraps(command)
    def spelled_out(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{each.name: given.pop(each.name) for each in fields(group)})
        command(**given)

    flags: list[inspect.Parameter] = []
    for name, parameter in parameters.items():
        flags += inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
    spelled_out.__annotations__ = {flag.name: flag.annotation for flag in flags}
    spelled_out.__signature__ = inspect.Signature([flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags])  # type: ignore[attr-defined]
    return spelled_out
