"""Refuses unsafe sleeps and forces needed wakes, whatever a policy says."""

from cellnap.engine.guard.guard import Guard

__all__ = ["Guard"]
