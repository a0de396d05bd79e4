"""Offline planners, a folder each. `command` gathers them under `cellnap plan`."""
