"""Cover that the cells file declares, which stands in for physics where a position is missing."""

from collections import deque

from cellnap.model import Inventory

EFFICIENCY = 0.8
"""A user's bits per resource block in a covering cell, against those in the cell it covers."""
_MAX_COVERS = 12


def declared_covers(inventory: Inventory, home: int, spot: int) -> list[tuple[int, float]]:
    """The cells that can take the `spot`th user of `home`, best first, with their efficiency.

    The members of `a&b` each reach an equal part of the users. Whatever covers a covering cell
    covers its users too, at a further loss.
    """
    efficiency = {home: 1.0}
    queue = deque([(home, spot)])
    while queue and len(efficiency) <= _MAX_COVERS:
        covered, turn = queue.popleft()
        for group in inventory.cells[covered].covered_by:
            cover = inventory.index[group[turn % len(group)]]
            by_physics = inventory.cells[home].has_position and inventory.cells[cover].has_position
            if cover not in efficiency and not by_physics:
                efficiency[cover] = efficiency[covered] * EFFICIENCY
                queue.append((cover, turn // len(group)))
    return list(efficiency.items())[1:]
