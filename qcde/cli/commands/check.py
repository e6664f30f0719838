"""`qcde check`."""

from qcde.cli import console, options
from qcde.cli.console import progress_bar


def check(
    experiment_file: options.ExperimentFile,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Show the problem as it was understood, with warnings."""
    with progress_bar(experiment_file.stem):
        from qcde.diagnostics.check_text import sections
        from qcde.experiment.chips.loading import load_any
        from qcde.workflows.check import check as understand
        from qcde.workflows.chips.checking import chip_sections

        understood = understand(load_any(experiment_file, overrides or ()))
    if as_json:
        console.say_json(understood)
    else:
        console.say(": ".join(filter(None, [understood["name"], understood["description"]])))
        for heading, rows in (chip_sections if "gates" in understood else sections)(understood):
            console.say(f"\n{heading}")
            if rows:
                console.say_rows((f"  {label}", value) for label, value in rows)
        console.say("" if understood["warnings"] else "\nNo warnings.")
    for warning in understood["warnings"]:
        console.warn(warning)
