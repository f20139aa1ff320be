"""What one cell's text means, and the text that means a given value.

As in a spreadsheet, a leading apostrophe marks text that would otherwise be taken for a number or a
formula: `'7`, `'=x`. Text that even this cannot carry is marked and quoted as in JSON: `'" x "`.
"""

import json
import re
import tomllib
import unicodedata
from ast import literal_eval
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "–", "—"}
FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"], True) | dict.fromkeys(
    ["false", "f", "no", "n", "0", "0.0", "falsch", "faux"], False
)
UNLIMITED = {"inf", "+inf", "infinity", "infinite", "unlimited", "∞"}
TOTALS = {"total", "totals", "sum", "grand total"}
_LONGEST_NUMBER = 100
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
_FLOAT = re.compile(r"-?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|inf)")
_QUANTITY = re.compile(r"([-+]?)[$€£¥₹]?\s*([.,]?\d(?:[\d.,'’]|\s(?=\d{3}))*)([eE][-+]?\d+)?\s*(.*)")
_PART = r"(\d+(?:[.,]\d+)?)(?![\d.,])[°º˚:'′’\"″”\s]*"
_ANGLE = re.compile(rf"[-+NSEW]?\s*{_PART}(?:{_PART})?(?:{_PART})?[NSEW]?")
_PLAIN_SIGNS = str.maketrans("−－．，", "--.,")
_HEMISPHERES = re.compile(r"([^NSEW]+[NS]|[NS][^NSEW]+?)[,;\s]*([^NSEW]+[EW]|[EW][^NSEW]+)")
_WRITTEN = {  # by decimal mark
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’\s]\d{{3}})+)(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def value_of(cell: str) -> Any:
    """A cell of no known kind, as None, a flag, an integer, a float or text."""
    if _FLOAT.fullmatch(cell):
        return int(cell) if INTEGER.fullmatch(cell) else float(cell)
    if cell.lower() in ("true", "false"):
        return FLAGS[cell.lower()]
    return text_of(cell) if cell else None


def typed_value(option: str, text: str) -> Any:
    """An option's value as it is typed in a command or on a sheet: a flag, a number, a list or else text."""
    if option in ("name", "sheet", "encoding", "decimal", "layer", "vehicle", "timezone"):
        return text
    if option in ("matrix", "mapping") and not text.startswith(("[", "{")):
        return text
    if option == "coefficients" and not text.startswith("["):
        text = f"[{', '.join(re.split(r'[,; ]+', text))}]"
    if text.lower() in ("true", "false", "yes", "no"):
        return FLAGS[text.lower()]
    if text.endswith("%") and _FLOAT.fullmatch(text[:-1].strip()):
        return float(text[:-1]) / 100
    if text.startswith(("[", "{", "'", '"')):  # as a message writes it, or as a scenario file does
        for parse in (literal_eval, lambda text: tomllib.loads(f"value = {text}")["value"]):
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                return parse(text)
    with suppress(ValueError):
        return int(text) if INTEGER.fullmatch(text) else float(text)
    return text


def id_of(cell: str) -> int | str:
    """A node id. It depends on the cell alone, so that all tables agree: `7` is a number, `007` text."""
    return int(cell) if INTEGER.fullmatch(cell) else text_of(cell)


def text_of(cell: str) -> str:
    """A cell without its mark. `'s-Hertogenbosch` has none."""
    if not cell.startswith("'"):
        return cell
    if cell.startswith("'\""):
        with suppress(ValueError):
            return json.loads(cell[1:])
    return cell[1:] if _needs_mark(cell[1:]) or cell[1:].isdecimal() else cell


def _needs_mark(text: str) -> bool:
    return (
        text.startswith((*FORMULA_STARTS, "#", "`"))
        or text.lower() in ("true", "false", *TOTALS)
        or bool(_FLOAT.fullmatch(text))
    )


def cell_of(value: Any) -> str:
    """The cell that `value_of` reads as this value. Values of other types become their text."""
    if not isinstance(value, str):
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return ""
        if isinstance(value, bool | np.bool_):
            return str(bool(value))
        if isinstance(value, Real):
            return str(int(value)) if isinstance(value, Integral) else repr(float(value))
    text = str(value)
    plain = text and text.isprintable() and text == unicodedata.normalize("NFC", text.strip())
    if not plain or text_of(text) != text:
        return "'" + json.dumps(text)
    return "'" + text if _needs_mark(text) else text


def degrees(cell: str) -> float | None:
    """An angle with either decimal mark, or in degrees, minutes and seconds, such as `8°30'10"W`."""
    text = re.sub(r"(?<=[.,])\s+", "", text_of(cell)[:_LONGEST_NUMBER].upper().translate(_PLAIN_SIGNS))
    with suppress(ValueError):
        return float(text.replace(",", "."))
    if not (found := _ANGLE.fullmatch(text)):
        return None
    whole, *parts = (float(part.replace(",", ".")) for part in found.groups() if part)
    if parts and (whole % 1 or max(parts) >= 60):
        return None
    return (whole + sum(part / 60**n for n, part in enumerate(parts, 1))) * (-1 if {*"-SW"} & {*text} else 1)


def point(cell: str) -> tuple[float, float, bool] | None:
    """Two coordinates in one cell, and whether they are known to be x and then y, as WKT's are."""
    text = text_of(cell)[-1000:].upper().translate(_PLAIN_SIGNS)
    if (halves := _HEMISPHERES.fullmatch(text)) and None not in (angles := [*map(degrees, halves.groups())]):
        return angles[1], angles[0], True  # type: ignore[return-value]
    inner = (re.findall(r"[(\[]([^()\[\]]*)[)\]]", text) or [text])[-1]  # an address may come first
    found = re.findall(r"-?\d+(?:\.\d+)?(?:E[-+]?\d+)?" if "." in inner else r"-?\d+(?:,\d+(?!,\d))?", inner)
    found = found[0].split(",") if len(found) == 1 else found
    if len(found) not in (2, 3) or re.search("LINE|POLYGON|[°']", text[:15] + inner):
        return None
    return *(float(each.replace(",", ".")) for each in found[:2]), "POINT" in text  # type: ignore[return-value]


def readings(cell: str) -> tuple[dict[str, float], str]:
    """The number in a cell under each decimal mark that fits it, and the unit that follows.

    `1.234,5 km` has one reading, `1,234` has two that differ, and `abc` has none.
    """
    if len(cell) > _LONGEST_NUMBER:
        return {}, ""
    found = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text_of(cell)).replace("−", "-"))
    if not found:
        return {}, ""
    sign, digits, exponent, unit = found.groups("")
    return {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, form in _WRITTEN.items()
        if form.fullmatch(digits)
    }, unit
