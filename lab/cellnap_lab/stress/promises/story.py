"""A run in words, for whoever has to find out why it failed."""

from collections.abc import Callable, Mapping

from cellnap.model import CellReport, CellState, Directive, Report
from cellnap_emulator.faults.faulty import FaultyEmulator
from cellnap_emulator.faults.kinds import Fault
from cellnap_lab.stress.plan import Plan


class Story:
    """With nobody to `tell`, it spends no time on words."""

    def __init__(
        self, plan: Plan, emulator: FaultyEmulator, tell: Callable[[str], None] | None
    ) -> None:
        self._start, self._emulator, self._tell = plan.scenario.start, emulator, tell
        if tell:
            conditions = plan.scenario.conditions
            tell(f"Seed {plan.seed}: policy {plan.policy}, {plan.settings}")
            tell(
                f"{'Busy' if plan.busy else 'Light'} traffic, "
                f"samples {conditions.sample_share:.0%}, "
                f"urgent reports {conditions.urgent_reports}, speeds {conditions.user_throughput}, "
                f"required fields only {conditions.required_only}, "
                f"own periods {dict(conditions.report_s)}"
            )
            for cell in plan.scenario.inventory:
                covers = "|".join(map("&".join, cell.covered_by)) or "nothing declared"
                place = f"at {cell.x_m:.0f}, {cell.y_m:.0f} m, " if cell.has_position else ""
                tell(f"{cell.name} on {cell.node}, {place}covered by {covers}")

    def time(self, moment: float) -> str:
        """Since the start."""
        minutes, seconds = divmod(round(abs(moment - self._start)), 60)
        return f"{'-' * (moment < self._start)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"

    def say(self, text: str) -> None:
        if self._tell:
            self._tell(f"{self.time(self._emulator.now)} {text}")

    def fault(self, fault: Fault, begins: bool) -> None:
        on = f" on {fault.on}" if fault.on else ""
        size = f", size {fault.size:.0f}" if fault.size and begins else ""
        self.say(f"{fault.kind}{on} {'BEGINS' if begins else 'ENDS'}{size}")

    def states(self, before: Mapping[str, CellState], after: Mapping[str, CellState]) -> None:
        if self._tell:
            for cell, state in after.items():
                if state != before[cell]:
                    self.say(f"{cell} is {state.name}")

    def report(self, report: Report) -> None:
        if self._tell:
            kind, cells = "urgent report" if report.urgent else "report", map(_entry, report.cells)
            self.say(f"{kind} from {report.node} to {self.time(report.end)}: {'; '.join(cells)}")

    def directive(self, verb: str, directive: Directive) -> None:
        if self._tell:
            cells = (f"{c.cell} {c.state.name.lower()} ({c.reason})" for c in directive.cells)
            expires = self.time(directive.expires) if directive.expires else "no lease"
            self.say(
                f"{verb} {directive.epoch}.{directive.sequence}, "
                f"{self.time(directive.as_of)} to {expires}: {'; '.join(cells)}"
            )


def _entry(entry: CellReport) -> str:
    figures = (entry.prb_used, entry.prb_total, entry.users, entry.throughput_bps)
    spelt = ("?" if figure is None else f"{figure:.3g}" for figure in figures)
    counters = "{} of {} blocks, {} users, {} bit/s".format(*spelt)
    return f"{entry.cell} {entry.state.name.lower()}, {counters} {entry.cause}".rstrip()
