"""Settings and inventory together, as one start or one reload gives them."""

import dataclasses
from typing import NamedTuple, Self

import structlog

from cellnap.daemon.settings import DaemonSettings
from cellnap.model import DAY_S, Inventory
from cellnap.model.areas import within
from cellnap.policies import Scope, labelled

_log = structlog.get_logger()

_NAMES_SHOWN = 10
_RELOADED = (
    "engine",
    "policies",
    "policy_timeout_s",
    "xapps",
    "xapp_deadline_s",
    "retention_s",
    "wake_on_stop",
    "cell_metrics",
)


class Setup(NamedTuple):
    settings: DaemonSettings
    inventory: Inventory
    """Of its own areas."""
    whole: Inventory

    @classmethod
    def of(cls, settings: DaemonSettings, whole: Inventory) -> Self:
        # Against every area, so that shards can share their settings.
        for spec in (*labelled(settings.policies).values(), *settings.xapps):
            Scope(spec.conditions).check(whole, spec.name)
        return cls(settings, within(whole, settings.areas), whole)

    @property
    def other_areas_nodes(self) -> frozenset[str]:
        return frozenset(self.whole.nodes.keys() - self.inventory.nodes.keys())

    @property
    def policies(self) -> list[str]:
        return [*labelled(self.settings.policies), *self.settings.xapps_by_label]

    @property
    def retention_s(self) -> float:
        return self.settings.retention_s or (30 if self.settings.store.lasts else 2) * DAY_S

    def warn_of_cells_that_cannot_sleep(self, whole: Inventory) -> None:
        ours = self.inventory
        if stranded := [c.name for c in ours if whole[c.name].may_sleep and not c.may_sleep]:
            _log.warning(
                "These cells will not sleep, since only other areas cover them.",
                count=len(stranded),
                cells=stranded[:_NAMES_SHOWN],
            )
        if not ours.may_sleep.any():
            _log.warning("No cell may sleep. Set may_sleep in the cells file for those that may.")

    def reloaded(self, wanted: DaemonSettings, whole: Inventory) -> tuple[Self, list[str]]:
        """Also the names of the changed settings that only a restart can take up."""
        changes = {name: getattr(wanted, name) for name in _RELOADED}
        settings = dataclasses.replace(self.settings, **changes)
        names = (field.name for field in dataclasses.fields(settings))
        left = [name for name in names if getattr(settings, name) != getattr(wanted, name)]
        return self.of(settings, whole), [name.removesuffix("_s") for name in left]
