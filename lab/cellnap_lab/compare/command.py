"""`cellnap compare`, which hands its flags to `experiments.compare` as keywords."""

import sys
from collections import Counter
from pathlib import Path
from typing import Any

import typer

from cellnap_lab.compare.flags import with_compare_flags


@with_compare_flags
def compare(
    context: typer.Context,
    policy: list[str] | None,
    as_json: bool,
    write_cells: Path | None,
    **flags: Any,
) -> None:
    """Run policies on the same emulated traffic, and compare what they save and cost."""
    from cellnap.tables import ReadOptions
    from cellnap_lab import experiments, keywords
    from cellnap_lab.starter import write_starter

    given = _given(context)
    if write_cells:
        steps = write_starter(
            write_cells,
            cells=flags["cells"],
            traffic=flags["traffic"],
            reading=ReadOptions.of(keywords.reading(flags), flags["timezone"]),
            may_sleep=flags["may_sleep"] or (),
            given=given,
        )
        print(steps)
        return
    experiments.compare(
        policy or (),
        show="json" if as_json else "table",
        **{key: value for key, value in flags.items() if value is not None},
    )


def _given(context: typer.Context) -> dict[str, list[str]]:
    """Each flag that was typed, in that order, with the words that would give it again."""
    from cellnap.tables.table import warn

    typed = Counter(word.partition("=")[0] for word in sys.argv)
    options, given = {option.name: option for option in context.command.params}, {}
    for key, value in context.params.items():
        if (source := context.get_parameter_source(key)) and source.name == "COMMANDLINE":
            name = (option := options[key]).opts[0]
            values = value if option.multiple else [value]
            given[name] = [w for v in values for w in ([name] if v is True else [name, str(v)])]
            if typed[name] > 1 and not option.multiple and value is not True:
                warn(f"{name} was given more than once, and only the last counts")
    return given
