"""How a user names a policy: `NAME` or `path/to/file.py`, then perhaps `:key=value,key=value`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from cellnap.model import UserError

DEFAULT_POLICY = "lookahead"

# A path may hold colons, and an option's value may end in `.py`.
_FILE = re.compile(r"([^:]*\.py|[^=]*?\.py)(?::(.*))?", re.DOTALL)
_BEFORE_AN_OPTION = re.compile(r",(?=\s*[\w-]+\s*=)")


@dataclass(frozen=True, slots=True)
class PolicySpec:
    name: str
    """An installed policy's name, or the stem of `path`."""
    path: Path | None = None
    options: Mapping[str, str] = field(default_factory=dict, hash=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        if match := _FILE.fullmatch(text.strip()):
            path = Path(match[1])
            return cls(path.stem, path, _parse_options(match[2] or "", match[1]))
        name, _, options = (part.strip() for part in text.partition(":"))
        if not re.fullmatch(r"[\w.-]+", name):
            raise UserError(
                f"{text[:80]!r} does not name a policy. "
                "Write NAME, NAME:key=value,key=value or path/to/file.py."
            )
        return cls(name, None, _parse_options(options, name))


def _parse_options(text: str, policy: str) -> dict[str, str]:
    options: dict[str, str] = {}
    for pair in filter(None, _BEFORE_AN_OPTION.split(text.strip(", "))):
        key, equals, value = pair.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or not key.isidentifier():
            raise UserError(f"{pair[:80]!r} is not an option. Write {policy}:key=value,key=value.")
        if key in options:
            raise UserError(f"The option {key} of {policy} is given twice. Keep one.")
        options[key] = value.strip()
    return options
