"""Judges re-aimed antennas. A site's aims and the sleeps that they cover stand or fall together."""

from collections.abc import Container, Iterable, Mapping, Sequence

from cellnap.engine.guard.cell_rules import is_not_locked, is_sound
from cellnap.engine.guard.plan import Plan
from cellnap.engine.guard.trial_rules import first_refusal
from cellnap.engine.reasons import Reason, Refusal
from cellnap.model import Aim, CellState
from cellnap.twin.sites import Site

_NOT_UP = (CellState.ASLEEP, CellState.WAKING)


class AimReview:
    """One snapshot's review. It adds to `refused`, and to the plan what it allows."""

    def __init__(self, plan: Plan, sleeps: Container[int], refused: dict[int, Refusal]) -> None:
        self._plan, self._now = plan, plan.now
        self._sites = plan.now.twin.network.aiming.sites
        self._sleeps, self._refused = sleeps, refused
        self._aims = dict(plan.now.history.aims)

    def review(self, proposed: Mapping[int, Aim]) -> dict[int, Aim]:
        """The aims to direct."""
        wishes = self._sites.split(dict(self._possible(proposed)))
        present = self._sites.split(self._aims)
        for site in {**present, **wishes}:
            self._review_site(site, present.get(site, {}), wishes.get(site, {}))
        return self._aims

    def _possible(self, proposed: Mapping[int, Aim]) -> Iterable[tuple[int, Aim]]:
        for cell, aim in proposed.items():
            if unfit := is_not_locked(cell, self._now) or is_sound(cell, self._now):
                self._refused[cell] = unfit
            elif not self._sites.can_turn(cell):
                self._refused[cell] = Refusal(Reason.MAY_NOT_WIDEN)
            elif not self._sites.can_take(cell, aim):
                self._refused[cell] = Refusal(Reason.BAD_AIM)
            else:
                yield cell, Aim(float(aim.azimuth_deg) % 360, float(aim.beamwidth_deg))

    def _review_site(self, site: Site, present: dict[int, Aim], wish: dict[int, Aim]) -> None:
        now = self._now
        sleeps = [cell for cell in site if cell in self._sleeps and cell not in self._refused]
        new = [cell for cell in sleeps if self._plan.scenario.awake[cell]]
        down = [cell for cell in site if now.snapshot.state[cell] in _NOT_UP]
        trouble = self._trouble(site, [cell for cell in down if cell not in sleeps])
        if trouble or not sleeps:
            refusal = trouble or Refusal(Reason.NOTHING_TO_COVER)
            self._refuse(wish, refusal)
            if present:
                self._end(site, present, sleeps if trouble else (), refusal, wait=bool(down))
        elif (wish != present or new) and (failure := self._try(site, wish, new if wish else [])):
            if present and wish and len(new) < len(sleeps):
                self._refuse([*wish, *new], failure)  # The site stays as it was.
            else:
                self._refuse(wish, failure)
                if present:
                    self._end(site, present, sleeps, failure, wait=bool(down))

    def _trouble(self, site: Site, starting: Sequence[int]) -> Refusal | None:
        now = self._now
        for cell in site:
            if cell in now.trouble:
                return now.because_of(cell)
            if now.locked[cell]:
                return Refusal(Reason.COVER_FAULTY, cell=now.name(cell))
            if alarm := self._plan.alarms.get(cell) or now.overloaded.get(cell):
                return alarm
        return Refusal(Reason.SECTOR_WAKING, cell=now.name(starting[0])) if starting else None

    def _try(self, site: Site, aims: Mapping[int, Aim], new: Sequence[int]) -> Refusal | None:
        """Adopt these aims together with these new sleeps, if the twin finds that safe."""
        now, plan = self._now, self._plan
        for cell in aims:
            if now.history.asleep[cell] or now.snapshot.state[cell] != CellState.ON:
                return Refusal(Reason.SECTOR_WAKING, cell=now.name(cell))
        if len(new) > plan.room:
            return plan.no_room()
        trial = plan.scenario.attempt_aims(self._with(site, aims), sleep=new)
        if trial.stranded:
            return Refusal(Reason.NO_COVER, cell=now.name(trial.stranded[0]))
        if not (refusal := first_refusal(trial, plan)):
            plan.allow(trial)
            self._aims = self._with(site, aims)
        return refusal

    def _end(
        self, site: Site, aims: dict[int, Aim], sleeps: Iterable[int], why: Refusal, *, wait: bool
    ) -> None:
        """Wake the site. Its sound antennas stay as they are while a sector is seen to be down."""
        now = self._now
        self._refuse(sleeps, why)
        sound = now.snapshot.serving & ~now.troubled
        kept = {cell: aim for cell, aim in aims.items() if wait and sound[cell]}
        if kept != aims:
            self._aims = self._with(site, kept)
            scenario = self._plan.scenario
            scenario.apply(scenario.attempt_aims(self._aims))

    def _with(self, site: Site, aims: Mapping[int, Aim]) -> dict[int, Aim]:
        return {cell: aim for cell, aim in self._aims.items() if cell not in site} | dict(aims)

    def _refuse(self, cells: Iterable[int], why: Refusal) -> None:
        self._refused |= dict.fromkeys(cells, why)
