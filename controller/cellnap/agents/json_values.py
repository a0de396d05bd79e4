"""Picks values out of a RAN's JSON, which may be cut short or of a shape that we do not know."""

import json
from typing import Any

_LARGEST = 1e13


def json_object(text: str | bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def part(parent: dict[str, Any], key: str) -> dict[str, Any]:
    """Empty if it is missing or not an object."""
    value = parent.get(key)
    return value if isinstance(value, dict) else {}


def objects(value: object) -> list[dict[str, Any]] | None:
    """`None` unless it is a list of nothing but objects."""
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return value
    return None


def amount(value: object, most: float = _LARGEST) -> float | None:
    """`None` unless it is a number from 0 to `most`."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if 0 <= value <= most else None


def identifier(value: object) -> int | None:
    number = amount(value)
    return int(number) if number is not None and number.is_integer() else None
