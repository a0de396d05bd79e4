"""An emulated radio network that reports to the controller and obeys it."""

from cellnap_emulator.drive import drive
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.ledger import Ledger, Totals
from cellnap_emulator.replay import always_on
from cellnap_emulator.scenario import Conditions, Scenario, Shapes
from cellnap_emulator.sources import city, from_files

__all__ = [
    "Conditions",
    "Emulator",
    "Ledger",
    "Scenario",
    "Shapes",
    "Totals",
    "always_on",
    "city",
    "drive",
    "from_files",
]
