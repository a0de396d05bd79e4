"""Experiments that join the controller and the emulator."""
