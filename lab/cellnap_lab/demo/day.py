"""One emulated day under the real daemon, and what an onlooker would note of it."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cellnap.daemon import DaemonSettings, serve
from cellnap.engine import Clock, Decision, EngineSettings, Reason
from cellnap.model import DAY_S, CellDirective, CellState, Directive, Floats, Report, UserError
from cellnap.node.links import Link, open_link
from cellnap.policies import PolicySpec
from cellnap.wire import Address
from cellnap_emulator.drive import drive
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.ledger import Ledger
from cellnap_emulator.replay import always_on
from cellnap_emulator.sources import from_files

_SWITCHES_KEPT = 4
# Longer than the daemon waits for a policy, so that a slow machine changes no decision.
_PATIENCE_S = 30.0


class Switch(NamedTuple):
    at: float
    order: CellDirective


class Day:
    def __init__(self, policy: str, seed: int) -> None:
        self._spec = PolicySpec.parse(policy)
        self.policy, self.seed = policy, seed
        scenario = from_files(network="village", duration_s=DAY_S)
        self.emulator = Emulator(scenario, seed=seed)
        self.always_on = always_on(scenario, seed=seed)
        self.load: Floats = np.zeros(len(scenario.inventory))
        self.asleep: set[str] = set()
        """As directed."""
        self.switches: deque[Switch] = deque(maxlen=_SWITCHES_KEPT)
        """The newest last. Older ones drop out."""
        self.sleeps = self.wakes = 0
        self.policy_failed = False

    @property
    def baseline(self) -> Ledger:
        """Always-on, as far as the day has got."""
        return Ledger(self.always_on.entries[: len(self.emulator.ledger.entries)])

    async def run(self, on_snapshot: Callable[[], None], *, least_s: float | None = None) -> None:
        """`least_s` slows the day down to take that long, for someone who is watching."""
        inventory = self.emulator.inventory
        settings = DaemonSettings(
            engine=EngineSettings(snapshot_s=self.emulator.snapshot_s, clock=Clock.REPORTS),
            policies=(self._spec,),
            grpc=Address("127.0.0.1", 0),
        )
        async with (
            serve(settings, inventory, on_decision=self._note_decision) as daemon,
            open_link(inventory.nodes, grpc=str(daemon.grpc_address)) as link,
        ):
            if not await link.connected(_PATIENCE_S):
                raise UserError(
                    f"The emulator cannot reach the daemon at {daemon.grpc_address}. "
                    "Check that no firewall blocks connections on the loopback interface."
                )
            await drive(
                self.emulator,
                _Overheard(link, self._note_directive),
                timeout_s=_PATIENCE_S,
                pace=DAY_S / least_s if least_s else None,
                on_snapshot=lambda _: on_snapshot(),
            )

    def _note_decision(self, decision: Decision) -> None:
        self.load = np.nan_to_num(decision.load)
        self.policy_failed |= any(v.reason is Reason.POLICY_FAILED for v in decision.verdicts)

    def _note_directive(self, directive: Directive) -> None:
        for order in directive.cells:
            sleeps = order.state is CellState.ASLEEP
            if sleeps != (order.cell in self.asleep):
                self.asleep ^= {order.cell}
                self.sleeps += sleeps
                self.wakes += not sleeps
                self.switches.append(Switch(directive.as_of, order))


class _Overheard:
    """A link whose directives someone else hears too."""

    def __init__(self, link: Link, hear: Callable[[Directive], None]) -> None:
        self._link, self._hear = link, hear

    def send(self, report: Report) -> None:
        self._link.send(report)

    async def receive(self) -> Directive:
        directive = await self._link.receive()
        self._hear(directive)
        return directive
