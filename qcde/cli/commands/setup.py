"""The commands that set things up: `init` and `compile`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qcde.cli import console, options
from qcde.cli.console import progress_bar

Processes = Annotated[
    int | None,
    Option("--workers", metavar="N", min=1, max=1024, help="Processes to use. By default one for each core, up to 8."),
]


def init(
    name: Annotated[str | None, Argument(metavar="[EXAMPLE]", help="The example to write.")] = None,
    schema: Annotated[bool, Option("--schema", help="Write just the JSON Schema, for your own files.")] = False,
    as_json: options.Json = False,
) -> None:
    """List the examples, or write EXAMPLE.toml here."""
    from dataclasses import asdict

    from qcde.workflows.examples import SCHEMA_LINE, examples, write_example, write_schema

    if name is None and schema and as_json:
        console.say_json({"files": [write_schema(Path()).absolute()]})
    elif name is None and schema:
        console.say(f"Wrote {write_schema(Path())}. For your editor to use it, begin each experiment with the line")
        console.say(SCHEMA_LINE)
    elif name is None and as_json:
        console.say_json({"examples": [asdict(example) for example in examples().values()]})
    elif name is None:
        _list_examples()
    elif as_json:
        console.say_json({"files": [path.absolute() for path in write_example(name, Path())]})
    else:
        paths = write_example(name, Path())
        console.say(f"Wrote {', '.join(map(str, paths))}. To search for its pulse: qcde optimize {paths[0]}")


def _list_examples() -> None:
    from itertools import groupby

    from qcde.workflows.examples import examples

    listed = sorted(examples().values(), key=lambda example: (example.platform, example.name))
    width = max(len(example.name) for example in listed)
    for platform, group in groupby(listed, key=lambda example: example.platform):
        console.say(platform)
        for example in group:
            console.say_item(f"  {example.name:<{width}}  ", example.description)
        console.say()
    console.say("To write one here: qcde init EXAMPLE")


def compile(workers: Processes = None) -> None:
    """Compile every kernel now, so that no later command waits for one.

    This is for containers and clusters. Set NUMBA_CACHE_DIR to choose where the kernels are kept.
    """
    with progress_bar("kernels"):
        from qcde.workflows.compilation.processes import compile_everything

        folder = compile_everything(workers)
    console.say(f"Every kernel is compiled for this kind of processor, and kept under {folder}")
