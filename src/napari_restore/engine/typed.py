"""Parameter values as people type them, in a form or on a command line."""

import re

from ..algorithms._core.errors import bad_value
from ..algorithms._core.kinds import Number, PerAxis

Typed = float | tuple[float, ...]


def parse_numbers(name: str, text: str, kind: Number | PerAxis) -> Typed:
    """Read one number or, where the parameter allows, several."""
    cleaned = text.strip().strip("()[]").replace("−", "-")
    if re.fullmatch(r"[-+]?\d+,\d+", cleaned):
        whole, rest = cleaned.split(",")
        if isinstance(kind, Number) and not kind.integer and (len(rest) != 3 or not int(whole)):
            cleaned = f"{whole}.{rest}"
        elif not (isinstance(kind, PerAxis) and kind.each.integer):
            other = f"{whole}, {rest}" if isinstance(kind, PerAxis) else whole + rest
            raise bad_value(name, text, f"that is ambiguous, so write {whole}.{rest} or {other}")
    try:
        numbers = [_number(word) for word in re.split(r"[\s,;×]+", cleaned) if word]
    except ValueError:
        numbers = []
    if not numbers:
        each = kind if isinstance(kind, Number) else kind.each
        raise bad_value(name, text, f"use {each.describe()}")
    return kind.check(name, numbers[0] if len(numbers) == 1 else numbers)


def _number(word: str) -> float:
    return int(word) if re.fullmatch(r"[-+]?\d+", word) else float(word)


def format_value(value: object, digits: int | None = None) -> str:
    """Write a value so that it reads back exactly, or rounded to some significant digits."""
    if isinstance(value, tuple | list):
        return ", ".join(format_value(item, digits) for item in value)
    if isinstance(value, float):
        rounded = float(value if digits is None else f"{value:.{digits}g}")
        return repr(rounded).removesuffix(".0")
    return str(value)
