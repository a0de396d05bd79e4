"""Every place where a user may be, with the few cells that matter there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellnap.model import Bools, Floats, Ints, Inventory
from cellnap_emulator.radio.declared import declared_covers
from cellnap_emulator.radio.efficiency import NOISE_DBM, degraded
from cellnap_emulator.radio.placement import Survey, carriers
from cellnap_emulator.streams import stream

_HEARD_BELOW_FLOOR_DB = 6.0
_UNPLACED_SPOTS_PER_CELL = 24
_UNPLACED_SINR_DB = (8.0, 4.0)  # mean and deviation
_AREA_M = 500.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Spots:
    """Arrays have a row per spot. A cell number equal to the number of cells means "none".

    Powers named `snr` are linear, in units of the noise.
    """

    area: Ints
    server: Ints
    """(spot, choice): the cells that can serve it, best first. The first is its home."""
    server_snr: Floats
    server_layer: Ints
    """The layer that interferes with each choice. The last layer is silent, for declared cover."""
    layer_cell: Ints
    """(spot, layer, rank): the strongest cells on each carrier."""
    layer_snr: Floats
    heard: Ints
    """(spot, rank): the cells that it can measure, strongest first."""
    heard_dbm: Floats

    @property
    def home(self) -> Ints:
        return self.server[:, 0]


def tabulate_spots(
    inventory: Inventory, surveys: Sequence[Survey], seed: int, *, loyal: bool = True
) -> Spots:
    """Unless `loyal`, a surveyed spot's home is whichever cell is now best, or none."""
    none = len(inventory)
    unplaced = np.flatnonzero([not cell.has_position for cell in inventory])
    unplaced_home = np.repeat(unplaced, _UNPLACED_SPOTS_PER_CELL)
    home = np.concatenate([found.home for found in surveys] + [unplaced_home])
    layer_cell, layer_dbm = _layers(inventory, surveys, len(home))
    wider_db = 10 * np.log10(np.append(inventory.column("spacing_khz"), 15) / 15)
    noise_dbm = (NOISE_DBM + wider_db).astype(layer_dbm.dtype)[layer_cell]
    layer_snr = 10 ** ((layer_dbm - noise_dbm) / 10)
    cell, rsrp_dbm = layer_cell.reshape(len(home), -1), layer_dbm.reshape(len(home), -1)
    over_db = rsrp_dbm - np.append(inventory.column("min_rsrp_dbm"), 0)[cell]
    score_db = np.where(
        over_db >= 0, rsrp_dbm + np.append(inventory.column("bias_db"), 0)[cell], -np.inf
    )
    heard, heard_dbm = _best_first(
        over_db >= -_HEARD_BELOW_FLOOR_DB, rsrp_dbm, cell, none, rsrp_dbm
    )

    declared, declared_snr = _declared(inventory, home, seed)
    layers, ranks = layer_cell.shape[1:]
    layer = np.append(np.repeat(np.arange(layers), ranks), [layers - 1] * declared.shape[1])
    cell = np.hstack([cell, declared])
    # Declared cover comes after any by signal, in its own order.
    score_db = np.hstack([score_db, np.where(declared < none, -1e3, -np.inf)])
    stays = (cell == home[:, None]) & (loyal | np.isin(home, unplaced))[:, None]
    server, server_snr, server_layer = _best_first(
        np.isfinite(score_db) & _offers_enough(inventory, home, cell),
        np.where(stays, 1e3, score_db),
        cell,
        none,
        np.hstack([layer_snr.reshape(len(home), -1), declared_snr]),
        np.broadcast_to(layer.astype(np.int16), cell.shape),
    )
    return Spots(
        area=_areas(surveys, inventory.node_of[unplaced_home]),
        server=server,
        server_snr=server_snr,
        server_layer=server_layer,
        layer_cell=layer_cell,
        layer_snr=layer_snr,
        heard=heard,
        heard_dbm=heard_dbm,
    )


def _layers(inventory: Inventory, surveys: Sequence[Survey], spots: int) -> tuple[Ints, Floats]:
    carrier, floor_dbm = carriers(inventory), inventory.column("min_rsrp_dbm")
    layers = max((len(set(carrier[found.near])) for found in surveys), default=0)
    ranks = {0: 0, 1: 16, 2: 12}.get(layers, 8)
    cell = np.full((spots, layers + 1, ranks), len(inventory), dtype=np.int32)
    rsrp_dbm = np.full(cell.shape, -np.inf, dtype=np.float32)
    first = 0
    for found in surveys:
        rows = slice(first, first := first + len(found.home))
        # However many cells are stronger, keep the home cell and the best one that never sleeps.
        rank_db = found.rsrp_dbm + 1000 * (found.near == found.home[:, None])
        steady = ~inventory.may_sleep[found.near] & (found.rsrp_dbm >= floor_dbm[found.near])
        steady_dbm = np.where(steady, found.rsrp_dbm, -np.inf)
        rank_db += 500 * (steady & (steady_dbm == steady_dbm.max(axis=1, keepdims=True)))
        for layer, number in enumerate(np.unique(carrier[found.near])):
            members = np.flatnonzero(carrier[found.near] == number)
            best = members[np.argsort(-rank_db[:, members], axis=1)[:, :ranks]]
            cell[rows, layer, : best.shape[1]] = found.near[best]
            rsrp_dbm[rows, layer, : best.shape[1]] = np.take_along_axis(found.rsrp_dbm, best, 1)
    return cell, rsrp_dbm


def _declared(inventory: Inventory, home: Ints, seed: int) -> tuple[Ints, Floats]:
    """(spot, choice) cells and signals that do not come from positions."""
    sinr = 10 ** (stream(seed, "unplaced users").normal(*_UNPLACED_SINR_DB, len(home)) / 10)
    choices = [
        ([] if inventory.cells[cell].has_position else [(cell, 1.0)])
        + (declared_covers(inventory, cell, spot) if inventory.cells[cell].covered_by else [])
        for spot, cell in enumerate(home.tolist())
    ]
    cells = np.full((len(home), max(map(len, choices))), len(inventory), dtype=np.int32)
    snr = np.zeros(cells.shape, dtype=np.float32)
    for spot, covers in enumerate(choices):
        for rank, (cover, efficiency) in enumerate(covers):
            cells[spot, rank], snr[spot, rank] = cover, degraded(sinr[spot], efficiency)
    return cells, snr


def _offers_enough(inventory: Inventory, home: Ints, cell: Ints) -> Bools:
    """Whether each (spot, choice) offers all that the spot's home cell provides."""
    enough = np.ones(cell.shape, dtype=bool)
    for service in set().union(*(each.provides for each in inventory)):
        offers = np.array([service in each.provides for each in inventory] + [False])
        enough &= offers[cell] | ~offers[home, None]
    return enough


def _best_first(
    usable: Bools, score: Floats, cell: Ints, none: int, *others: NDArray[Any]
) -> list[NDArray[Any]]:
    """Each table with its rows sorted by score, and cut to the longest usable row."""
    order = np.argsort(np.where(usable, -score, np.inf), axis=1, kind="stable")
    order = order[:, : usable.sum(axis=1).max()]
    tables = (np.where(usable, cell, none), *others)
    return [np.take_along_axis(table, order, axis=1) for table in tables]


def _areas(surveys: Sequence[Survey], unplaced_node: Ints) -> Ints:
    """Squares of the map; and for users without a position, their node."""
    squares = [np.round(found.places / _AREA_M) for found in surveys]
    area: Ints = np.unique(np.concatenate([*squares, unplaced_node + 0.5j]), return_inverse=True)[1]
    return area
