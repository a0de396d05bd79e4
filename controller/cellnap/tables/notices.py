"""What a reader says about a file that it accepts all the same."""

import sys

import structlog


def warn(event: str, **facts: object) -> None:
    # Until it is configured, structlog prints to standard output, which is for results.
    sink = None if structlog.is_configured() else structlog.PrintLogger(sys.stderr)
    structlog.wrap_logger(sink).warning(event, **facts)


def quoted(text: str) -> str:
    """A user's text, short and harmless enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
