"""Splitting a line into cells, and reading a cell as a number."""

import csv
import math
import re
import unicodedata

#: As a delimiter, any run of spaces.
SPACES = " "
DELIMITERS = ("\t", ";", "|", ",", SPACES)

_MISSING = re.compile(r"(?i)|-+|[—–?.]|#?n/?a|null|none|missing|[-+]?nan(\(\w*\))?|-?1[.,]#(ind|qnan)\d*|#[a-z/0]+[!?]")
_OVER_RANGE = re.compile(r"(?i)[-+]?(∞|inf(inity)?|1[.,]#inf\d*|ovl|ol|(over|under) ?-?(range|load|flow)?)")
_PLAIN = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,' ’])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_TIME_OF_DAY = re.compile(
    r"(?:[-/.0-9]{8,10}[ T]+)?([0-9]{1,2}):([0-9]{2}):([0-9]{2}(?:[.,][0-9]+)?)(?:Z|[-+][0-9:]+)?"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u200b": None, "\ufeff": None})


class AmbiguousNumberError(ValueError):
    """A mark could be a decimal mark or a thousands separator."""


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' in line:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(delimiter)]


def number(cell: str, decimal: str | None = None) -> float | None:
    """NaN for a missing value, infinity for one over range, None for text. Without `decimal`, either mark does."""
    if len(cell) > 64:
        return None
    if not _PLAIN.fullmatch(cell):
        if _MISSING.fullmatch(cell):
            return math.nan
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip().removeprefix("'")
        # A spreadsheet's accounting formats: (0.5) and 0.5-
        cell = re.sub(r"^\(([0-9]+[.,][0-9]+)\)$|^([0-9]+[.,][0-9]+)-$", r"-\1\2", cell)
        if not _PLAIN.fullmatch(cell):
            return _unusual_number(cell)
    if decimal and (("," if decimal == "." else ".") in cell) and _GROUPED.fullmatch(cell):
        raise AmbiguousNumberError(cell)
    return float(cell.replace(",", "."))


def is_number(cell: str) -> bool:
    value = number(cell)
    return value is not None and (not math.isnan(value) or cell.lower() == "nan")


def is_text(cell: str) -> bool:
    return number(cell) is None


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that a number proves: 0,5 and 1.234,5 do, and 1,234 does not."""
    marks = re.findall("[.,]", cell)
    if not marks or not is_number(cell) or ":" in cell or (_GROUPED.fullmatch(cell) and len(set(marks)) == 1):
        return None
    return marks[-1]


def _unusual_number(cell: str) -> float | None:
    if _OVER_RANGE.fullmatch(cell):
        return -math.inf if cell.startswith("-") else math.inf
    if found := _GROUPED.fullmatch(cell):
        return float(cell.replace(found[1], "").replace(",", "."))
    if found := _TIME_OF_DAY.fullmatch(cell):
        return int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))
    return None
