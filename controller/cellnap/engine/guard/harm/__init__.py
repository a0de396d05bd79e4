"""Watches each sleep for harm that the twin did not foresee."""

from cellnap.engine.guard.harm.watch import HarmWatch

__all__ = ["HarmWatch"]
