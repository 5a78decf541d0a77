"""Numbers as people type them, with a decimal point or a decimal comma. What could be read two ways is refused."""

import math
import numbers
import re
from typing import Any

from app.errors import InputError

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+")


def parse_number(text: str, what: str) -> float:
    plain = text.strip().replace("−", "-")
    if _THOUSANDS.fullmatch(plain):
        whole, decimal = plain.replace(",", ""), float(plain.replace(",", "."))
        raise InputError(f"{what}: {plain} could be {whole} or {decimal:g}; write one of these")
    try:
        value = float(plain.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what} must be a number, not {text[:20]!r}")
    return value


def split_numbers(text: str, what: str) -> list[str]:
    """The items of "1, 2", "1,2", "1,5; 2,5" or "1,5 2,5"."""
    if ";" in text:
        return text.split(";")
    spaced = re.split(r"\s*,\s+|\s+,", text.strip())
    if len(spaced) > 1 and any(_DECIMAL_COMMA.fullmatch(item) for item in spaced):
        shown = "; ".join(spaced)[:60]
        raise InputError(
            f"{what}: some commas could be decimal commas. If they are, write {shown}; if not, put a space after each"
        )
    return text.split(",") if len(spaced) > 1 or len(text.split()) < 2 else text.split()


def finite_number(value: Any, what: str) -> float:
    """A number that Python code gave, NumPy's included."""
    number = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not abs(number) < 1e300:  # type: ignore[operator]
        raise InputError(what + f" must be a finite number, not {str(value)[:40]!r}")
    return float(number)
