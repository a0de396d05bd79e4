"""Finds the kinds of RAN through entry points."""

import inspect
from importlib import metadata

from cellnap.agents.ran import Ran
from cellnap.model import UserError, did_you_mean

_GROUP = "cellnap.agents"


def installed_kinds() -> list[str]:
    return sorted(metadata.entry_points(group=_GROUP).names)


def load_kind(name: str) -> type[Ran]:
    entries = metadata.entry_points(group=_GROUP)
    if name not in entries.names:
        known = installed_kinds()
        raise UserError(
            f"There is no agent {name[:40]!r}.{did_you_mean(name[:40], known)} "
            f"Installed: {', '.join(known)}. For one of your own, install it with an entry point "
            f"in the group {_GROUP}."
        )
    try:
        kind = entries[name].load()
    except Exception as error:
        raise UserError(
            f"The agent {name!r} cannot be loaded: {error}. Install its package again."
        ) from error
    if not (inspect.isclass(kind) and issubclass(kind, Ran)) or inspect.isabstract(kind):
        raise UserError(
            f"{entries[name].value} is not an agent. Make it a subclass of cellnap.agents.Ran "
            "that has a `read` method."
        )
    return kind


def describe_kinds() -> list[str]:
    """Lines for users. One broken package does not take the list with it."""
    lines = []
    for name in installed_kinds():
        try:
            kind = load_kind(name)
        except UserError as error:
            lines += [name, f"  {error}", ""]
            continue
        summary = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0].replace("\n", " ")
        lines += [f"{name} --target {kind.target_help}", f"  {summary}"]
        lines += [f"    --set {key + '=':11} {text}" for key, text in kind.options.items()]
        lines.append("")
    return lines
