"""Fits a paper's one free parameter."""

from collections.abc import Callable

_HALVINGS = 7


def fit(too_low: Callable[[float], bool], low: float, high: float) -> float:
    """Where `too_low` turns false, by bisection, to within 1/256 of the range."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if too_low(middle) else (low, middle)
    return (low + high) / 2
