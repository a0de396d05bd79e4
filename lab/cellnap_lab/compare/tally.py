"""How often the guard overruled a policy, and what the twin predicted and estimated."""

from collections import Counter
from dataclasses import dataclass, field

from cellnap.engine import Decision, Reason
from cellnap.model import CellState, slowdown_pct
from cellnap_lab.compare.diary import Diary

_UP_TO_THE_POLICY = (Reason.NO_PROPOSAL, Reason.POLICY_FAILED)


@dataclass(slots=True)
class Tally:
    allowed_sleeps: int = 0
    """A policy proposes a sleep anew in each snapshot, and each time counts."""
    refusals: Counter[str] = field(default_factory=Counter)
    forced_wakes: int = 0
    prediction_errors: list[float] = field(default_factory=list)
    waiting_s: float = 0.0
    baseline_waiting_s: float = 0.0
    diary: Diary = field(default_factory=Diary, compare=False, repr=False)

    @property
    def shown_slowdown_pct(self) -> float:
        """The controller's own estimate, as the daemon would show it."""
        return slowdown_pct(self.waiting_s, self.baseline_waiting_s)

    def add(self, decision: Decision, previous: Decision | None) -> None:
        self.allowed_sleeps += len(_asleep(decision))
        self.refusals += decision.refusals
        self.prediction_errors += decision.prediction_errors
        self.waiting_s += decision.waiting_s
        self.baseline_waiting_s += decision.baseline_waiting_s
        woken = _woken(decision, previous) if previous else set()
        forced = woken - _released(decision)
        self.forced_wakes += len(forced)
        self.diary.add(decision, woken, forced)


def _asleep(decision: Decision) -> set[str]:
    return {verdict.cell for verdict in decision.verdicts if verdict.state is CellState.ASLEEP}


def _woken(decision: Decision, previous: Decision) -> set[str]:
    """Answers to urgent reports are in no decision, but show as a difference between two."""
    switched = {verdict.cell for verdict in decision.orders.switches}
    return _asleep(previous) - (_asleep(decision) - switched)


def _released(decision: Decision) -> set[str]:
    """The wakes that the policy chose. Its reasons are plain text, even if spelt as the guard's."""
    return {
        verdict.cell
        for verdict in decision.orders.switches
        if verdict.state is CellState.ON
        and (not isinstance(verdict.reason, Reason) or verdict.reason in _UP_TO_THE_POLICY)
    }
