"""Finds the server's objects for a cell of the cells file.

An NR cell is two objects: an `NRCellDU`, which can be locked, and an `NRCellCU`, which holds the
energy-saving function. In a split gNB they lie in different `ManagedElement`s. What joins them is
the cell's identity: the `gNBId` of the function above each, and their own `cellLocalId`.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

from cellnap.agents.o1.model import CES, CU, DES, DU, GNB_FUNCTIONS, LOCKABLE, ManagedCell, Rules
from cellnap.agents.o1.tree import ManagedObject
from cellnap.model import Cell, UserError, did_you_mean

_JOINTS = "-_/ :."
"""Between a node and a cell's id, as the file readers spell such names."""


class NotFoundError(LookupError):
    """The message is a sentence for users."""


def dn_of(cell: Cell) -> list[tuple[str, str]]:
    """The classes and ids in its `dn` column, if it has one."""
    text = cell.extra.get("dn", "").strip()
    parts = [part.partition("=") for part in text.split(",")] if text else []
    pairs = [(kind.strip().lower(), key.strip()) for kind, _, key in parts]
    kinds = [kind.lower() for kind in (*LOCKABLE, CU)]
    if pairs and not (all(kind and key for kind, key in pairs) and pairs[-1][0] in kinds):
        raise UserError(
            f"Cell {cell.name!r} has the dn {text[:80]!r}. Write one that ends in a cell, such as "
            "ManagedElement=gnb1,GNBDUFunction=1,NRCellDU=2."
        )
    # An element's own server does not show what lies above it.
    return [pair for pair in pairs if pair[0] not in ("dc", "subnetwork", "mecontext")]


class Directory:
    """One answer of the server."""

    def __init__(
        self,
        objects: Iterable[ManagedObject],
        cells: Sequence[Cell],
        rules: Rules,
        *,
        shows_defaults: bool,
    ) -> None:
        self._rules, self._shows_defaults = rules, shows_defaults
        self._named: dict[str, list[ManagedObject]] = defaultdict(list)
        self._elements: set[str] = set()
        self._gnb_ids: dict[object, str] = {}
        halves = []
        self._functions: dict[tuple[object, str], ManagedObject] = {}
        for each in objects:
            if each.kind in (CES, DES):
                self._functions.setdefault((each.path[:-1], each.kind), each)
            elif each.kind in GNB_FUNCTIONS:
                self._gnb_ids[each.path] = each.attributes.get("gNBId", "")
            elif each.kind in (*LOCKABLE, CU):
                self._elements.add(each.element)
                if each.kind in (CU, DU):
                    halves.append(each)
                for name in (each.id, *(each.element + joint + each.id for joint in _JOINTS)):
                    self._named[name].append(each)
        self._partners = self._paired(halves)
        self._claimants: dict[object, list[str]] = defaultdict(list)
        for cell in cells:
            if len(found := self._matches(cell)) == 1:
                for each in filter(None, (found[0], self._partners.get(found[0].path))):
                    self._claimants[each.path].append(cell.name)

    def find(self, cell: Cell) -> ManagedCell:
        found = self._matches(cell)
        if not found:
            hint = did_you_mean(cell.name, self._named) if len(self._named) < 1000 else ""
            raise NotFoundError(f"The server has no such cell.{hint} Name it in a dn column.")
        if len(found) > 1:
            raise NotFoundError(
                f"It may be {found[0].dn} or {found[1].dn}. Say which in a dn column."
            )
        if rivals := [name for name in self._claimants[found[0].path] if name != cell.name]:
            raise NotFoundError(f"It is the same cell as {rivals[0]!r}. Correct its dn column.")
        halves = [each for each in (found[0], self._partners.get(found[0].path)) if each]

        def function(kind: str) -> ManagedObject | None:
            # Never the element's own, which would switch all its cells.
            return next(filter(None, (self._functions.get((h.path, kind)) for h in halves)), None)

        return ManagedCell(
            rules=self._rules,
            unit=next((each for each in halves if each.kind != CU), None),
            ces=function(CES),
            des=function(DES),
            shows_defaults=self._shows_defaults,
            lacks={CU: DU, DU: CU}.get(found[0].kind, "") if len(halves) == 1 else "",
        )

    def _matches(self, cell: Cell) -> list[ManagedObject]:
        if dn := dn_of(cell):
            return [each for each in self._named.get(dn[-1][1], ()) if _has_dn(each, dn)]
        found = self._named.get(cell.name, [])
        if cell.node in self._elements:
            found = [each for each in found if each.element == cell.node]
        return [each for each in found if each.kind != CU] or found

    def _paired(self, halves: list[ManagedObject]) -> dict[object, ManagedObject]:
        """Each half's other half, by its path. The surest evidence is used first, and only where
        it fits one of each kind and nothing contradicts it."""

        def gnb(half: ManagedObject) -> str:
            return self._gnb_ids.get(half.path[:-1], "")

        def local(half: ManagedObject) -> str:
            return half.attributes.get("cellLocalId", "")

        clues: tuple[Callable[[ManagedObject], Hashable], ...] = (
            lambda half: local(half) and (half.element, local(half)),
            lambda half: gnb(half) and local(half) and (gnb(half), local(half)),
            lambda half: (half.element, half.id),
            local,
            lambda half: half.id,
        )
        partners: dict[object, ManagedObject] = {}
        for clue in clues:
            alike: dict[Hashable, list[ManagedObject]] = defaultdict(list)
            for half in halves:
                if key := clue(half):
                    alike[key].append(half)
            for a, b in (pair for pair in alike.values() if len(pair) == 2):
                differ = any(of(a) and of(b) and of(a) != of(b) for of in (gnb, local))
                if a.kind != b.kind and not differ:
                    partners[a.path], partners[b.path] = b, a
            halves = [half for half in halves if half.path not in partners]
        return partners


def _has_dn(candidate: ManagedObject, dn: list[tuple[str, str]]) -> bool:
    own = [(step.kind.lower(), step.id) for step in candidate.path]
    return own[-1] == dn[-1] and set(dn) <= set(own)
