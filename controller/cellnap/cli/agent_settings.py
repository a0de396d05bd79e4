"""Reads and checks the settings of `cellnap agent`, at its start and at each reload."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import webencodings

from cellnap.agents.ran import Ran, Setup, load_kind
from cellnap.agents.runtime.agent import Config
from cellnap.agents.runtime.leftovers import recipes_of
from cellnap.agents.runtime.power import Meters
from cellnap.agents.runtime.settings import AgentSettings, Drain, cells_of, options_of
from cellnap.agents.runtime.state_file import Recipe, default_path
from cellnap.cli import values as read
from cellnap.cli.agent_flags import SETTINGS, SHORT_FOR_SET
from cellnap.cli.config import (
    AGENT_PREFIX,
    Parsers,
    config_file,
    gather,
    misspelt_variables,
    parse,
    resolve,
)
from cellnap.cli.flags import CREDENTIALS, Flag, Flags, read_credentials
from cellnap.cli.reading import OF_CELLS
from cellnap.model import UserError
from cellnap.model.cells import why_none_can_sleep
from cellnap.node.links import Link, open_link, peers_of
from cellnap.tables import ReadOptions, read_cells

_KEYS = {"kind": Flag("NAME", "The command's argument.")} | SETTINGS
_MAX_CONFIG_BYTES = 1024 * 1024
_PARSERS: Parsers = {
    **{setting.metavar: str for setting in _KEYS.values()},
    "FILE": read.path,
    "empty|release": lambda text: Drain(read.one_of(Drain)(text)),
}


class Linking(NamedTuple):
    """How the nodes reach the controller. It is checked last, since no wake depends on it."""

    nodes: frozenset[str]
    grpc: str | None
    mqtt: str | None
    credentials: Mapping[str, Any]

    def checked(self) -> AbstractAsyncContextManager[Link]:
        credentials = read_credentials(**self.credentials)
        peers_of(self.grpc, self.mqtt, credentials)
        return open_link(self.nodes, grpc=self.grpc, mqtt=self.mqtt, credentials=credentials)


class Settings(NamedTuple):
    config: Config
    linking: Linking
    state: Path
    warnings: list[str]
    recipes: Mapping[str, Recipe]


def read_settings(flags: Flags, environment: Mapping[str, str]) -> Settings:
    given = gather(_KEYS, flags, environment, AGENT_PREFIX)
    if "kind" not in given:
        raise UserError(
            'Name the kind of RAN first, or in the --config file, as kind = "ocudu". '
            "`cellnap agent` lists them."
        )
    values = parse(_KEYS, given, _PARSERS)
    config = _config(load_kind(values["kind"]), values)
    linking = Linking(
        frozenset(cell.node for cell in config.ran.setup.cells),
        values.get("grpc"),
        values.get("mqtt"),
        {key: values.get(key) for key in CREDENTIALS},
    )
    state = values.get("state") or _default_state(values["kind"], flags, environment)
    warnings = misspelt_variables(_KEYS, environment, AGENT_PREFIX)
    warnings += filter(None, [why_none_can_sleep(config.network)])
    return Settings(config, linking, state, warnings, recipes_of(values["kind"], config))


def state_files(flags: Flags, environment: Mapping[str, str]) -> list[Path]:
    """Where this command may have left claims. No mistake in the settings makes it fail."""
    found = [resolve(text) for text in _fixed(flags, environment).get("state", ())]
    if not found and (config := config_file(flags, environment, AGENT_PREFIX)):
        found += [resolve(text, config.parent) for text in _named_states(config)]
    of_any_kind = _default_state("*", flags, environment)
    with suppress(OSError):
        found += sorted(of_any_kind.parent.glob(of_any_kind.name))
    return [path for path in found if os.path.isfile(path)]  # noqa: PTH113


def _named_states(config: Path) -> list[str]:
    """Line by line, so that a mistake in one does not hide another."""
    lines, found = [], []
    with suppress(OSError), config.open("rb") as file:
        lines = webencodings.decode(file.read(_MAX_CONFIG_BYTES), "utf-8")[0].splitlines()
    for line in lines:
        with suppress(ValueError, RecursionError):
            found += [value for key, value in tomllib.loads(line).items() if key.lower() == "state"]
    return [str(value).strip() for value in found]


def _config(kind: type[Ran], values: Mapping[str, Any]) -> Config:
    if not (values.get("cells") and values.get("target")):
        raise UserError(f"Give --cells FILE and --target {kind.target_help}.")
    query, prometheus = values.get("power_query"), values.get("prometheus")
    if bool(query) != bool(prometheus):
        raise UserError("Give both --power-query PROMQL and --prometheus URL, or neither.")
    usual = AgentSettings()
    settings = AgentSettings(
        interval_s=values.get("interval", kind.interval_s),
        timeout_s=values.get("timeout", kind.timeout_s),
        drain=values.get("drain", usual.drain),
        drain_timeout_s=values.get("drain_timeout", usual.drain_timeout_s),
        switch_timeout_s=values.get("switch_timeout", usual.switch_timeout_s),
    )
    reading = ReadOptions(**{key: values[key] for key in OF_CELLS if key in values})
    network = read_cells(values["cells"], reading)
    own = cells_of(network, values.get("node", ()))
    short = (f"{key}={values[key]}" for key in SHORT_FOR_SET if values.get(key))
    options = options_of(kind, [*values.get("set", ()), *short])
    nodes = {cell.node for cell in own}
    setup = Setup(
        target=values["target"],
        cells=own,
        options=options,
        stale_s=settings.stale_s,
        other_cells=tuple(cell for cell in network if cell.node not in nodes),
    )
    ran = kind(setup)
    meters = Meters(prometheus, query, own, settings) if prometheus and query else None
    return Config(ran, network, settings, meters)


def _default_state(kind: str, flags: Flags, environment: Mapping[str, str]) -> Path:
    """A --config file counts by its path, so that no edit of it loses the cells that sleep."""
    fixed = _fixed(flags, environment)
    (target,) = fixed.get("target", ("",))
    if path := config_file(flags, environment, AGENT_PREFIX):
        target = f"{os.path.abspath(path)} {target}"  # noqa: PTH100
    return default_path(kind, target, fixed.get("node", ()), environment)


def _fixed(flags: Flags, environment: Mapping[str, str]) -> dict[str, tuple[str, ...]]:
    """The texts that flags and variables give, without the --config file's."""
    variables = {**environment, f"{AGENT_PREFIX}CONFIG": ""}
    given = gather(_KEYS, {**flags, "config": None}, variables, AGENT_PREFIX)
    return {key: tuple(map(str.strip, each.texts)) for key, each in given.items()}
