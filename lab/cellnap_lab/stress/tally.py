"""Many runs added up, and the tables that tell of them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from cellnap.model import DAY_S
from cellnap_lab.stress.kinds import ALL
from cellnap_lab.stress.run import Failure, Result

_MOST_SHOWN = 10
_AT_STAKE = {
    1: "A pinned or paused cell was given a directive",
    2: "A lease ran out, or a stale sleep was delivered",
    3: "A serving cell was told to sleep",
    4: "A fault left users with only a cell that was down",
    5: "A wake reached a sleeping cell, or a sleep followed a switch-on",
    6: "A cell that slept before the faults had to sleep after them",
    7: "An undisturbed snapshot cost more than the floor, or ended an overdrawn day",
}


@dataclass(slots=True)
class Tally:
    runs: int = 0
    emulated_s: float = 0.0
    runs_on_sleepers: int = 0
    injected: Counter[str] = field(default_factory=Counter)
    felt: Counter[str] = field(default_factory=Counter)
    on_sleepers: Counter[str] = field(default_factory=Counter)
    checks: Counter[int] = field(default_factory=Counter)
    failures: list[Failure] = field(default_factory=list)

    def add(self, results: Iterable[Result]) -> None:
        for result in results:
            self.runs += 1
            self.emulated_s += result.emulated_s
            self.runs_on_sleepers += result.on_sleepers.total() > 0
            self.injected += result.injected
            self.felt += result.felt
            self.on_sleepers += result.on_sleepers
            self.checks += result.checks
            self.failures += filter(None, [result.failure])

    def as_markdown(self) -> str:
        columns = (self.injected, self.felt, self.on_sleepers)
        faults: list[tuple[object, ...]] = [(f"`{k}`", *(c[k] for c in columns)) for k in ALL]
        faults.append(("All", *(column.total() for column in columns)))
        broken = Counter(failure.promise for failure in self.failures)
        promises = [(str(n), when, self.checks[n], broken[n]) for n, when in _AT_STAKE.items()]
        parts = [
            f"Runs: {self.runs:,}. Failed: {len(self.failures):,}. "
            f"Emulated days: {self.emulated_s / DAY_S:,.0f}. "
            f"Runs in which a fault began while a cell slept: {self.runs_on_sleepers:,}.",
            _table(("Fault", "Injected", "Had an effect", "Began while a cell slept"), faults),
            _table(("Promise", "At stake when", "Times", "Broken"), promises),
            *map(described, self.failures[:_MOST_SHOWN]),
        ]
        if more := self.failures[_MOST_SHOWN:]:
            parts.append(f"These seeds failed too: {' '.join(str(each.seed) for each in more)}")
        return "\n\n".join(parts)


def described(failure: Failure) -> str:
    verdict = f"broke promise {failure.promise}" if failure.promise else "raised an exception"
    return (
        f"Seed {failure.seed} {verdict}. {failure.what.rstrip()}\n"
        f"Replay it with: cellnap stress --seeds {failure.seed} --trace"
    )


def _table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    rule = ["---:" if isinstance(value, int) else "---" for value in rows[0]]
    body = ([f"{v:,}" if isinstance(v, int) else str(v) for v in row] for row in rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in (headings, rule, *body))
