"""Reads and checks the settings of `cellnap run`, which `run_flags.py` declares.

`config.py` finds and parses each. The values are then checked against each other and become
`DaemonSettings`, whose fields hold the defaults.

Every file that a setting names for security is read here too, so that a bad one stops the daemon as
it starts. No flag takes a token or a password, since other users could see it.
"""

import dataclasses
import inspect
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from cellnap.cli import config
from cellnap.cli import values as read
from cellnap.cli.config import Given
from cellnap.cli.flags import Flags
from cellnap.cli.reading import OF_CELLS
from cellnap.cli.run_flags import SETTINGS
from cellnap.daemon import DaemonSettings
from cellnap.daemon.security import Security
from cellnap.engine import Clock, EngineSettings, Limits
from cellnap.model import UserError, format_duration
from cellnap.policies import DEFAULT_POLICY, PolicySpec
from cellnap.store import Location
from cellnap.tables import ReadOptions
from cellnap.trial.course import Terms
from cellnap.wire import (
    PASSWORD_VARIABLE,
    Address,
    Broker,
    Credentials,
    Secret,
    Tls,
    blaming,
    check_for_grpc,
    is_loopback,
    read_login,
)

T = TypeVar("T")

DEFAULT_GRPC = Address("127.0.0.1", 50051)
DEFAULT_HTTP = Address("127.0.0.1", 9750)
TOKEN_VARIABLE = "CELLNAP_TOKEN"

_SHORT_TOKEN = 16
_PASSWORD_IN_URL = re.compile(r"://[^/@]*:.*@|[?&]password=")


class RunSettings(NamedTuple):
    cells: Path
    daemon: DaemonSettings
    log_level: str
    warnings: list[str]
    reading: ReadOptions
    has_timezone: bool


def read_settings(
    flags: Flags, environment: Mapping[str, str], defaults: Mapping[str, Given] | None = None
) -> RunSettings:
    given = {**(defaults or {}), **config.gather(SETTINGS, flags, environment)}
    values = config.parse(SETTINGS, given, _PARSERS, _placed)
    if "cells" not in values:
        raise UserError("There is no cells file. Name one with --cells.")
    variables = (name for name in environment if not name.startswith(config.AGENT_PREFIX))
    keys = *SETTINGS, "token", "mqtt_password"
    warnings = config.misspelt_variables(keys, variables, config.RUN_PREFIX)
    # `replay` reads the same files and variables, but has no such flag and serves no xApp.
    xapps = values.get("xapp", ()) if "xapp" in flags else ()
    daemon = _filled(
        DaemonSettings,
        values,
        engine=_engine_settings(values, warnings),
        policies=values.get("policy") or (() if xapps else (PolicySpec(DEFAULT_POLICY),)),
        xapps=xapps,
        grpc=values.get("grpc", None if "mqtt" in values and not xapps else DEFAULT_GRPC),
        http=values.get("http", DEFAULT_HTTP),
        security=_security(values, given, environment),
        areas=values.get("area", ()),
        wake_on_stop=values.get("on_stop") != "keep",
        trial=Terms(*map(values.get, ("trial", "trial_block", "trial_seed"))),
    )
    warnings += _weaknesses(daemon, given)
    reading = ReadOptions(**{key: values[key] for key in OF_CELLS if key in values})
    log_level = values.get("log_level", "info")
    return RunSettings(values["cells"], daemon, log_level, warnings, reading, "timezone" in values)


def _placed(value: object, folder: Path) -> Any:
    """With its paths starting from `folder`."""
    if isinstance(value, PolicySpec) and value.team:
        return dataclasses.replace(value, team=tuple(_placed(s, folder) for s in value.team))
    if isinstance(value, PolicySpec | Location) and value.path:
        return dataclasses.replace(value, path=config.resolve(value.path, folder))
    return config.placed(value, folder)


def _xapp(text: str) -> PolicySpec:
    spec = PolicySpec.parse(text)
    if spec.path or spec.team or len(spec.conditions) < len(spec.options):
        raise UserError(
            "Give a name, and perhaps its cells, like mine or mine:@area=north. "
            "Its file and its own options go to `cellnap xapp`."
        )
    return spec


def _filled(kind: type[T], values: Mapping[str, Any], **others: object) -> T:
    """Gives each field of a dataclass the setting of the same name, less its unit."""
    keys = {name: re.sub("_s$|_bps$", "", name) for name in inspect.get_annotations(kind)}
    return kind(**{name: values[key] for name, key in keys.items() if key in values} | others)


def _engine_settings(values: Mapping[str, Any], warnings: list[str]) -> EngineSettings:
    defaults = EngineSettings()
    snapshot_s = values.get("snapshot", defaults.snapshot_s)
    grace_s = min(values.get("grace", defaults.grace_s), snapshot_s / 3)
    if grace_s < values.get("grace", 0):
        warnings.append(f"The grace is cut to {format_duration(grace_s)}, a third of a snapshot.")
    if values.get("lease", math.inf) <= snapshot_s + grace_s:
        raise UserError(
            "The lease would end before the next snapshot could renew it. "
            f"Make --lease longer than {format_duration(snapshot_s + grace_s)}."
        )
    limits = _filled(Limits, values)
    if limits.max_load > limits.overload:
        raise UserError(
            f"With --max-load {limits.max_load:g} above --overload {limits.overload:g}, a sleep "
            "would be undone at once. Lower the first or raise the second."
        )
    return _filled(EngineSettings, values, grace_s=grace_s, limits=limits)


def _security(
    values: Mapping[str, Any], given: Mapping[str, Given], environment: Mapping[str, str]
) -> Security:
    values = dict(values)
    for key, variable in (
        ("token_file", TOKEN_VARIABLE),
        ("mqtt_password_file", PASSWORD_VARIABLE),
    ):
        if key in given and given[key].in_file and environment.get(variable):
            del values[key]  # As for any setting, a variable beats the --config file.
    token = values.get("token_file") or environment.get(TOKEN_VARIABLE)
    with blaming(given["token_file"].origin if "token_file" in values else TOKEN_VARIABLE):
        secret = Secret(token, _token) if token else None
    return Security(
        grpc=_for_grpc(values.get("tls_client_ca"), values.get("tls_cert"), values.get("tls_key")),
        http=Tls.checked("--http", None, values.get("http_cert"), values.get("http_key")),
        token=secret,
        http_names=values.get("http_name", ()),
        mqtt=_for_broker(values, environment),
        insecure=values.get("insecure", False),
    )


def _weaknesses(daemon: DaemonSettings, given: Mapping[str, Given]) -> list[str]:
    """What is allowed, but worth a warning."""
    security, http, broker = daemon.security, daemon.http, daemon.mqtt
    found = security.exposures(daemon.grpc, http)
    if security.token and len(security.token.reveal()) < _SHORT_TOKEN:
        found.append("The token is short enough to guess. Make one with: openssl rand -hex 32")
    if security.token and http and not (security.http or is_loopback(http.host)):
        found.append(
            "The token crosses the network in the clear. Give --http-cert and --http-key, "
            "unless a proxy adds TLS."
        )
    if security.mqtt.password and broker and not (broker.tls or is_loopback(broker.host)):
        found.append("The broker's password crosses the network in the clear. Use mqtts://.")
    store = given.get("store")
    if store and store.origin == "--store" and _PASSWORD_IN_URL.search(store.texts[0]):
        found.append("Other users can see the password in --store. Put it in CELLNAP_STORE.")
    return found


def _for_grpc(ca: Path | None, cert: Path | None, key: Path | None) -> Tls:
    if ca and not cert:
        raise UserError("--tls-client-ca needs TLS. Give --tls-cert and --tls-key too.")
    tls = Tls.checked("--tls", ca, cert, key, ca_flag="--tls-client-ca")
    if cert:
        with blaming("--tls-cert"):
            check_for_grpc(cert)
    return tls


def _for_broker(values: Mapping[str, Any], environment: Mapping[str, str]) -> Credentials:
    tls = Tls.checked("--mqtt", *map(values.get, ("mqtt_ca", "mqtt_cert", "mqtt_key")))
    if tls and not ("mqtt" in values and values["mqtt"].tls):
        raise UserError(
            "--mqtt-ca and --mqtt-cert are for a broker with TLS. Give --mqtt mqtts://HOST:PORT."
        )
    return read_login(tls, values.get("mqtt_user"), values.get("mqtt_password_file"), environment)


def _token(text: str) -> str:
    if not re.fullmatch(r"[!-~]+", text := text.strip()):
        raise UserError("A token must be ASCII with no spaces. Make one with: openssl rand -hex 32")
    return text


_PARSERS: config.Parsers = {
    **dict.fromkeys(("NAME", "TEXT", "AREA"), str),
    **dict.fromkeys(("", "on|off"), read.switch),
    "FILE": read.path,
    "FILE|URL": Location.parse,
    "HOST:PORT": Address.parse,
    "URL": Broker.parse,
    "POLICY": PolicySpec.parse,
    "SHARE": read.share,
    "MBPS": read.speed_bps,
    "N": read.count,
    "ZONE": read.timezone,
    "LEVEL": read.one_of(("debug", "info", "warning", "error")),
    "wall|reports": lambda text: Clock(read.one_of(Clock)(text)),
    "wake|keep": read.one_of(("wake", "keep")),
    "slowdown": read.slowdown,
    "trial": read.trial_s,
    "seed": read.seed,
    "host name": read.host_name,
    "xapp": _xapp,
}
