"""How a process that emulates should collect its garbage."""

import gc


def collect_garbage_seldom() -> None:
    """A run makes millions of short-lived objects and hardly a cycle among them."""
    gc.freeze()
    gc.set_threshold(50_000)
