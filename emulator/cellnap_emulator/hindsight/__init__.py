"""The yardstick: what a controller would save if it knew the truth and switched at no cost."""

from cellnap_emulator.hindsight.plan import hindsight

__all__ = ["hindsight"]
