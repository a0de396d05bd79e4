"""The command line."""

from cellnap.cli.app import main

__all__ = ["main"]
