"""A whole view as data, so that a policy decides in another process exactly as it would here.

A pickle would let either end run code at the other, so a bundle is a packed checkpoint. In it, each
container or object is a list that starts with a tag. An object is filled in field by field, and
only if its class is one of the model's or the twin's, so a bundle can name no function to call.

Those classes are private, so both ends need the same release, and the daemon refuses a hello with
another `VERSION`. Raise its number when such a class moves or its fields change.
"""

import dataclasses
import sys
from datetime import datetime
from enum import Enum
from importlib import metadata
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from cellnap.model import Inventory
from cellnap.model.checkpoint import pack, unpack
from cellnap.sdk import View
from cellnap.sdk.view import Parts

VERSION = f"5/{metadata.version('cellnap')}"

_HOMES = ("cellnap.model.", "cellnap.twin.", "cellnap.sdk.view")
_COLLECTIONS: dict[str, type] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_PLAIN = (type(None), bool, int, float, str)


def write(view: View, *, with_inventory: bool) -> bytes:
    inventory, snapshot, twin, status = Parts.of(view)
    # No policy can reach the users' own measurements, so they stay here.
    parts = dataclasses.replace(snapshot, samples=()), twin, status
    cells = _Writer().flatten(inventory.cells) if with_inventory else None
    return pack({"version": VERSION, "cells": cells, "parts": _Writer().flatten(parts)})


def read(bundle: bytes, inventory: Inventory | None) -> View:
    """`inventory` is that of the view before. Raises `ValueError` if the bundle is unusable."""
    checkpoint = unpack(bundle)
    if checkpoint.get("version") != VERSION:
        raise ValueError("the bundle is of another release")
    try:
        if checkpoint["cells"] is not None:
            inventory = Inventory(_Reader(None).revive(checkpoint["cells"]))
        if inventory is None:
            raise ValueError("the first bundle has no inventory")
        return View(inventory, *_Reader(inventory).revive(checkpoint["parts"]))
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"the bundle is damaged: {error!r}") from error


class _Writer:
    """What appears twice is written once, and then referred to by its place in the order."""

    def __init__(self) -> None:
        # Each is held, so that no other can take its id.
        self._written: dict[int, tuple[int, object]] = {}

    def flatten(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if id(value) in self._written:
            return ["again", self._written[id(value)][0]]
        flat = self._tagged(value)
        self._written[id(value)] = len(self._written), value
        return flat

    def _tagged(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in _COLLECTIONS.values():
            return [kind.__name__, *map(self.flatten, value)]
        match value:
            case dict():
                return ["dict", *(self.flatten(each) for pair in value.items() for each in pair)]
            case np.ndarray() if np.isfortran(value):
                # The order in memory is the order of summing, and so decides the last digit.
                return ["transposed", value.T]
            case np.ndarray():
                return ["array", value]
            case np.generic():
                return ["scalar", np.array(value)]
            case datetime():
                return ["time", value.timestamp(), str(value.tzinfo)]
            case Inventory():
                return ["inventory"]
        if not kind.__module__.startswith(_HOMES):
            raise TypeError(f"A bundle cannot hold a {kind.__name__}")
        return ["object", kind.__module__, kind.__name__, self.flatten(_state(value))]


def _state(value: Any) -> object:
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, tuple):
        return list(value)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value.__getstate__()


class _Reader:
    def __init__(self, inventory: Inventory | None) -> None:
        self._inventory = inventory
        self._read: list[object] = []

    def revive(self, flat: Any) -> Any:
        if not isinstance(flat, list):
            return flat
        if flat[0] == "again":
            return self._read[flat[1]]
        self._read.append(value := self._untagged(flat))
        return value

    def _untagged(self, flat: list[Any]) -> object:
        match flat:
            case ["dict", *items]:
                revived = map(self.revive, items)
                return dict(zip(revived, revived, strict=True))
            case ["array", array]:
                return array
            case ["transposed", array]:
                return array.T
            case ["scalar", array]:
                return array[()]
            case ["time", timestamp, zone]:
                return datetime.fromtimestamp(timestamp, ZoneInfo(zone))
            case ["inventory"]:
                return self._inventory
            case ["object", module, name, state]:
                return _filled(_class(module, name), self.revive(state))
        return _COLLECTIONS[flat[0]](map(self.revive, flat[1:]))


def _class(module: str, name: str) -> type:
    """It imports nothing, and takes no class that the module has merely imported."""
    kind = vars(sys.modules[module]).get(name) if module.startswith(_HOMES) else None
    if not isinstance(kind, type) or kind.__module__ != module:
        raise TypeError(f"A bundle cannot hold a {name[:80]}")
    return kind


def _filled(kind: Any, state: Any) -> object:
    if issubclass(kind, Enum):
        return kind(state)
    if issubclass(kind, tuple):
        return tuple.__new__(kind, state)
    value = object.__new__(kind)
    for name, field in state.items():
        object.__setattr__(value, name, field)
    return value
