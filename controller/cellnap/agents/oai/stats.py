"""What `o1 stats` prints."""

from typing import NamedTuple

from cellnap.agents.json_values import amount, identifier, json_object, objects, part
from cellnap.agents.loads import User, total_bps
from cellnap.agents.ran import RanError


class Stats(NamedTuple):
    pci: int | None
    load: float | None
    """Since the last `o1 stats`, rounded down to a whole percent."""
    users: int | None
    rntis: tuple[int | None, ...]
    throughput_bps: float | None


def parse_stats(reply: str) -> Stats:
    if reply.lstrip().startswith("Error:") and "not a softmodem command" in reply:
        raise RanError("The gNB has no O1 module. Start it with --telnetsrv.shrmod o1.")
    document = json_object(reply[reply.find("{") : reply.rfind("}") + 1]) or {}
    if not (running := part(document, "O1-Operational")):
        raise RanError(f"Cannot make sense of the gNB's reply to o1 stats: {reply[:200]!r}")
    percent = amount(running.get("load"), most=100)
    listed = objects(running.get("ues-thp"))
    rates = [User(amount(user.get("dl")), cqi=None) for user in listed or ()]
    kbps = None if listed is None else total_bps(rates)
    return Stats(
        pci=identifier(part(part(document, "o1-config"), "NRCELLDU").get("nrcelldu3gpp:nRPCI")),
        load=None if percent is None else percent / 100,
        users=identifier(running.get("num-ues")),
        rntis=tuple(identifier(user.get("rnti")) for user in listed or ()),
        throughput_bps=None if kbps is None else 1000 * kbps,
    )
