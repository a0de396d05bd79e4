"""What a policy is given in an emulated city, with no daemon."""

from cellnap.engine import Advice
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import city
from cellnap_lab.loop import close_loop


def view_after_two_hours(sites):
    views = []

    def ask(view):
        views.append(view)
        return [Advice("none", ())]

    for _ in close_loop(Emulator(city(sites=sites, duration_s=7200), seed=1), ask):
        pass
    return views[-1]
