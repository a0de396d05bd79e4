"""Which neighbour takes each user of a station that is to sleep (the paper's section VII-B2)."""

from typing import Literal

import numpy as np

from cellnap.sdk import Floats, Ints

Rule = Literal["sinr", "sequence"]


def associate(
    hosts: Ints, signal_db: Floats, need: Floats, room: Floats, rule: Rule
) -> Ints | None:
    """Each user's place in `hosts`, or None if one of them finds no room.

    `hosts`, `signal_db` and `need` are (user, place); `need` is infinite where that host cannot
    serve. `room` is by host, in the unit of `need`. Users ask in turn, by `sinr` the strongest host
    first and by `sequence` the lowest numbered.
    """
    orders = np.argsort(-signal_db if rule == "sinr" else hosts, axis=1, kind="stable")
    left = room.tolist()
    places = []
    for order, host, needs in zip(orders.tolist(), hosts.tolist(), need.tolist(), strict=True):
        for place in order:
            if needs[place] <= left[host[place]]:
                left[host[place]] -= needs[place]
                places.append(place)
                break
        else:
            return None
    return np.array(places, dtype=np.intp)
