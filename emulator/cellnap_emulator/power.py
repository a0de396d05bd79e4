"""What each cell draws."""

import numpy as np

from cellnap.model import Bools, Floats, Inventory


class Power:
    def __init__(self, inventory: Inventory) -> None:
        self.idle_w = inventory.column("idle_w")
        self.load_w = inventory.column("max_w") - self.idle_w
        self.sleep_w = inventory.column("sleep_w")
        self.radio_of = inventory.radio_of
        self.radio_w = np.zeros(self.radio_of.max() + 1)
        np.maximum.at(self.radio_w, self.radio_of, inventory.column("radio_w"))

    def watts(self, powered: Bools, load: Floats) -> Floats:
        """Affine in load. A shared radio's power is split evenly among its powered cells."""
        share_w = self.radio_w / np.maximum(np.bincount(self.radio_of, powered), 1)
        awake_w = self.idle_w + self.load_w * load + share_w[self.radio_of]
        return np.where(powered, awake_w, self.sleep_w)
