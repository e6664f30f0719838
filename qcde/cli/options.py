"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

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
