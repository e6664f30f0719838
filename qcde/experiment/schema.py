"""The JSON Schema of an experiment file, with which editors complete and check its keys."""

from __future__ import annotations

from typing import Any

from qcde.experiment.chips.loading import KEYS
from qcde.experiment.device.state_expressions import STATE
from qcde.experiment.document import forms


def schema() -> dict[str, Any]:
    """It holds the very lists of keys that the reader uses.

    >>> schema()["properties"]["robust"]["properties"]["score"]["enum"]
    ['mean', 'worst']
    """
    optional = {name: {**form, "required": []} for name, form in KEYS.items() if "required" in form}
    needs = {name: {key: KEYS[name][key] for key in ("description", "required")} for name in optional}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "qcde experiment",
        **forms.table(
            "A device, its controls and a target. `qcde check` tests units and values.", {**KEYS, **optional}
        ),
        # Pieces and gates may give what the file's own tables lack.
        "if": {"anyOf": [{"required": ["each"]}, {"required": ["gates"]}]},
        "else": {"required": ["system"], "properties": needs},
        "definitions": {"state": STATE},
    }
