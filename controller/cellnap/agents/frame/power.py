"""Metered watts, from the user's Prometheus."""

import asyncio
import http.client
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from statistics import fmean
from typing import Any
from urllib.parse import urlencode, urlsplit

from cellnap.agents.frame import promql
from cellnap.agents.frame.settings import AgentSettings
from cellnap.agents.json_values import amount, json_object, objects, part
from cellnap.agents.ran import RanError
from cellnap.model import Cell, UserError

_MAX_ANSWER_BYTES = 4 * 1024 * 1024
_MOST_SAMPLES = 1000

Meter = tuple[str, str]
"""`cell` or `node`, and its name."""


class Meters:
    def __init__(self, url: str, query: str, cells: Sequence[Cell], settings: AgentSettings):
        self._server = _Prometheus(url, settings.timeout_s)
        self._stale_s = settings.stale_s
        self._samples: dict[Meter, deque[tuple[float, float]]] = {}
        self._nodes = {cell.node for cell in cells}
        self._cells = {cell.name for cell in cells}
        self._queries: dict[Meter | None, str] = {None: query}
        if asked := promql.placeholders(query):
            self._queries = {
                ("cell", cell.name) if "cell" in asked else ("node", cell.node): promql.filled(
                    query, cell=cell.name, node=cell.node
                )
                for cell in cells
            }

    async def read(self) -> dict[Meter, float]:
        """Raises `RanError` if the query gives no meter a value."""
        watts: dict[Meter, float] = {}
        for meter, query in self._queries.items():
            watts |= self._assign(meter, await asyncio.to_thread(self._server.ask, query))
        if not watts:
            raise RanError(
                "The query gives no watts for these cells. Its series need a cell or node label, "
                "or the query a $cell or $node."
            )
        for each, value in watts.items():
            samples = self._samples.setdefault(each, deque(maxlen=_MOST_SAMPLES))
            samples.append((time.time(), value))
        return watts

    def mean_w(self, level: str, name: str, start: float, end: float) -> float | None:
        """If no sample falls in the interval, a recent one stands in."""
        inside: list[float] = []
        for at, watts in reversed(self._samples.get((level, name), ())):
            if at <= start:
                if not inside and end - at <= self._stale_s:
                    return watts
                break
            if at <= end:
                inside.append(watts)
        return fmean(inside) if inside else None

    def _assign(self, meter: Meter | None, series: list[dict[str, Any]]) -> dict[Meter, float]:
        watts: dict[Meter, float | None] = {}
        for each in series:
            if owner := meter or self._owner(part(each, "metric")):
                if owner in watts:
                    raise RanError(f"The query gives several series for {owner[1]!r}. Use sum().")
                watts[owner] = _value(each.get("value"))
        return {owner: value for owner, value in watts.items() if value is not None}

    def _owner(self, labels: dict[str, Any]) -> Meter | None:
        for level, names in ("cell", self._cells), ("node", self._nodes):
            if level in labels:
                return (level, labels[level]) if str(labels[level]) in names else None
        return ("node", min(self._nodes)) if len(self._nodes) == 1 else None


class _Prometheus:
    def __init__(self, url: str, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        try:
            self._url = parts = urlsplit(url if "://" in url else f"http://{url}")
            is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_sound = False
        if not is_sound or "@" in url:
            raise UserError(
                "--prometheus takes a URL with no user or password, such as http://127.0.0.1:9090."
            )

    def ask(self, query: str) -> list[dict[str, Any]]:
        url = self._url
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        path = f"{url.path.rstrip('/')}/api/v1/query?{urlencode({'query': query})}"
        try:
            with closing(kind(url.netloc, timeout=self._timeout_s)) as connection:
                connection.request("GET", path)
                response = connection.getresponse()
                answer = json_object(response.read(_MAX_ANSWER_BYTES)) or {}
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise RanError(f"Cannot query {url.geturl()}: {error}. Check --prometheus.") from None
        if answer.get("status") != "success":
            cause = answer.get("error") or f"HTTP status {response.status}, and no result"
            raise RanError(f"Prometheus answers: {cause}. Check --power-query and --prometheus.")
        data = part(answer, "data")
        if data.get("resultType") == "scalar":
            return [{"value": data.get("result")}]
        return objects(data.get("result")) or []


def _value(sample: Any) -> float | None:
    with suppress(TypeError, ValueError, LookupError, OverflowError):
        return amount(float(sample[1]))
    return None
