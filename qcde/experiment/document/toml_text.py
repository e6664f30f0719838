"""TOML text to plain tables and back, with the fix for the usual slips of typing and pasting."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment import limits
from qcde.experiment.document.key_lines import tokens
from qcde.experiment.phrases import shown
from qcde.experiment.text import printable

_OUTSIDE_STRINGS = dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ")
_OUTSIDE_STRINGS |= dict.fromkeys("\u200b\u2060\ufeff", "") | dict.fromkeys("−–", "-")
_CURLY = "“”„‟‘’‚«»″"
_MOST_REPORTED = 10


def parse_toml(text: str, file: str) -> tuple[dict[str, Any], str]:
    """The tables, and the text as it was read: with pasted spaces and minus signs made plain."""
    if len(text) > limits.TOML_LENGTH:
        raise bad_input(None, f"is past the limit of {limits.TOML_LENGTH:,} characters; move matrices to files", file)
    text = _plain(text, file)
    try:
        return tomllib.loads(text), text
    except tomllib.TOMLDecodeError:
        raise InputError(*_syntax_mistakes(text, file)) from None
    except ValueError:
        raise bad_input(None, "holds a number with thousands of digits", file) from None


def format_toml(document: Mapping[str, Any]) -> str:
    import tomli_w

    # A multi-line string would lose its carriage returns.
    return tomli_w.dumps(document, multiline_strings="\\r" not in repr(document))


def _plain(text: str, file: str) -> str:
    """Also refuses deep nesting, on which `tomllib` would overflow the stack or take hours."""
    pieces = []
    copied = 0
    depth = 0
    dots = 0
    for match in tokens(text):
        token = match[0]
        depth = max(0, depth + (token in ("[", "{")) - (token in ("]", "}")))
        dots = 0 if token in ("\n", ",", "=") else dots + (token == ".")
        if max(depth, dots) > limits.TOML_DEPTH:
            line = text.count("\n", 0, match.start()) + 1
            raise bad_input(None, f"brackets or keys nest deeper than the limit of {limits.TOML_DEPTH}", file, line)
        if token in _OUTSIDE_STRINGS:
            pieces += [text[copied : match.start()], _OUTSIDE_STRINGS[token]]
            copied = match.end()
    return "".join(pieces) + text[copied:]


def _syntax_mistakes(text: str, file: str) -> list[Mistake]:
    """Every line with a slip that is understood, up to the first line with one that is not."""
    lines = text.split("\n")
    mistakes = list[Mistake]()
    while len(mistakes) < _MOST_REPORTED and (error := _first_error("\n".join(lines))):
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", error)
        number = int(place[1]) if place and place[1] else _last_opened(text)
        if any(mistake.line == number for mistake in mistakes):
            break
        line = lines[number - 1]
        reason = error.replace(place[0], "") if place else error
        slip = _slip(line)
        mistakes.append(Mistake(slip[0] if slip else _explained(reason, line), file=file, line=number))
        if not slip:
            break
        lines[number - 1] = slip[1]
    return mistakes


def _first_error(text: str) -> str | None:
    try:
        tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        return str(error)
    return None


def _last_opened(text: str) -> int:
    """The line of triple quotes that are never closed, or else the last line."""
    unclosed = (
        match.start()
        for match in tokens(text)
        if match[0] in ('""', "''") and text.startswith(match[0][0], match.end())
    )
    return text.count("\n", 0, next(unclosed, len(text.rstrip()))) + 1


def _slip(line: str) -> tuple[str, str] | None:
    """What is wrong with a line, and the line once it is mended."""
    code = line.partition("#")[0].rstrip()[:1000]
    if any(quote in code for quote in _CURLY):
        mended = re.sub(f"[{_CURLY}]", '"', code)
        return f"has curly quotes, and TOML needs straight ones; write {_cited(mended)}", mended
    if re.search(r'=\s*"[^"]*\\[^"]*"', code) and _first_error(mended := code.replace("\\", "/")) is None:
        is_path = re.search(r'\.[A-Za-z]\w{1,3}"|=\s*"([A-Za-z]:|\.+)\\', code)
        fix = f"write {_cited(mended)}" if is_path else "write no LaTeX, but plain text such as 2*pi*omega"
        return f"a backslash in double quotes starts an escape; {fix}", mended
    if re.fullmatch(r"[^=]+=\s*-?\d+,\d+.*", code):
        return f"has a comma in a number, in {_cited(code)}; write 1.5 or 1500, and any unit in quotes", ""
    mended = _quoted_values(code)
    if mended != code and _first_error(mended) is None:
        rule = (
            "text, and a number with a unit, go in quotes"
            if mended.count('"') > code.count('"')
            else "is not valid TOML"
        )
        return f"{rule}; write {_cited(mended)}", mended
    return None


def _quoted_values(code: str) -> str:
    key, equals, value = code.partition("=")
    if not equals:
        return code
    if not value.lstrip().startswith(("{", "[", '"', "'")):
        return f"{key}= {as_value(value.strip())}"
    pattern = r"""("[^"]*"|'[^']*')|(?<=[=\[,])(\s*)([^\s"'=,\[\]{}][^"'=,\[\]{}]*?)(?=\s*[,\]}])"""
    return key + "=" + re.sub(pattern, lambda found: found[1] or found[2] + as_value(found[3]), value)


def as_value(bare: str) -> str:
    """The TOML for a value that was typed with no quotes."""
    if not bare or _first_error(f"key = {bare}") is None:
        return bare
    if bare.lower() in ("true", "false"):
        return bare.lower()
    return repr(float(bare)) if re.fullmatch(r"[-+]?(\d+\.\d*|\.\d+)([eE][-+]?\d+)?", bare) else f'"{bare}"'


def _explained(reason: str, line: str) -> str:
    if "overwrite" in reason or "twice" in reason or "Duplicate" in reason:
        return f"this key or table is given twice, in {_cited(line)}; keep one"
    if line.startswith("```"):
        return "this code fence was copied along with the experiment; remove it, and the one at the end"
    if line.count('"') % 2:
        return f'a quote is not closed, in {_cited(line)}; text of several lines goes between """ and """'
    if line.count("{") > line.count("}"):
        return f"a table in braces must close on the same line, in {_cited(line)}"
    if re.match(r"\s*\w*[^\W0-9A-Za-z_]\w*\s*=", line[:100]):
        key = shown(line.partition("=")[0].strip())
        return f"a key with letters outside ASCII goes in quotes, as in {key} = …"
    return f"is not valid TOML ({printable(reason[:100])}), in {_cited(line)}"


def _cited(line: str) -> str:
    text = printable(line.strip()[:121])
    return f"`{text}`" if len(text) <= 120 else f"`{text[:119]}…`"
