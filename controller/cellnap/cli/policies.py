"""`cellnap policies`: what is installed, and the options of each."""

import contextlib
import inspect
import json
import math
import sys
from typing import Any

from cellnap.cli.flags import Json
from cellnap.cli.text import printable


def policies(as_json: Json = False) -> None:
    """List the installed policies and their options."""
    from cellnap.policies import installed_policies

    # What a plugin prints as it is imported is no part of the result.
    with contextlib.redirect_stdout(sys.stderr):
        found = [_describe(name) for name in installed_policies()]
    if as_json:
        print(json.dumps({"policies": found}, indent=2))
        return
    for policy in found:
        print(*map(printable, _lines(policy)), sep="\n", end="\n\n")
    print("Use one as --policy NAME or --policy NAME:key=value,key=value.")


def _describe(name: str) -> dict[str, Any]:
    from cellnap.model import UserError
    from cellnap.policies import DEFAULT_POLICY, PolicySpec, load_class

    entry = {"name": name, "default": name == DEFAULT_POLICY, "summary": "", "options": []}
    try:
        policy = load_class(PolicySpec(name))
    except UserError as error:
        return entry | {"error": str(error)}
    options = [
        {"name": o.name, "type": o.type_name, "default": _plain(o.default), "help": o.help}
        for o in policy.options()
    ]
    summary = inspect.cleandoc(policy.__doc__ or "").partition("\n\n")[0].replace("\n", " ")
    return entry | {"summary": summary, "options": options}


def _plain(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if isinstance(value, int | None) else str(value)


def _lines(policy: dict[str, Any]) -> list[str]:
    settings = [f"{o['name']}={o['default']} ({o['type']})" for o in policy["options"]]
    width = max(map(len, settings), default=0)
    return [
        policy["name"] + (" (default)" if policy["default"] else ""),
        f"  {policy.get('error') or policy['summary']}",
        *(
            f"    {setting:{width}}  {' '.join(option['help'].split())}".rstrip()
            for setting, option in zip(settings, policy["options"], strict=True)
        ),
    ]
