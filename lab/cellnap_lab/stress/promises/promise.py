"""The events that a promise may judge."""

from typing import ClassVar

from cellnap.engine import Advice
from cellnap.model import Directive
from cellnap_emulator.faults.kinds import Fault
from cellnap_lab.stress.promises.record import Record


class BrokenPromiseError(Exception):
    def __init__(self, promise: int, what: str) -> None:
        super().__init__(what)
        self.promise = promise


class Promise:
    number: ClassVar[int]

    def __init__(self, record: Record) -> None:
        self.record = record
        self.checks = 0
        """How often it has been at stake."""

    def broken(self, what: str) -> BrokenPromiseError:
        return BrokenPromiseError(self.number, what)

    def stepped(self) -> None:
        """Time has passed, or a node has acted. Until now the states were `states_before`."""

    def sent(self, directive: Directive) -> None:
        """It is not yet in `told_asleep`."""

    def delivered(self, directive: Directive) -> None:
        """Its node has acted on it. `stepped` follows."""

    def decided(self, as_of: float, advice: Advice) -> None:
        """All the directives for this snapshot have been sent."""

    def overruled(self) -> None:
        """The controller has acted on a pin or a pause."""

    def fault_changed(self, fault: Fault, begins: bool) -> None: ...

    def started(self) -> None:
        """The controller has started."""

    def lost_store(self) -> None: ...
