"""What the paper states, the cases that put it to the test, and why ours may differ."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from cellnap_lab.reproduce import Between, Figure, Ranking
from cellnap_lab.reproduce.hossain.days import Day
from cellnap_lab.reproduce.hossain.drops import FITTED_SAVING_PCT, Outcome
from cellnap_lab.reproduce.hossain.network import Setting
from cellnap_plugins.sector.provision import Variant

Case = tuple[Setting, Variant]
Found = Mapping[str, Sequence[Outcome]]

NAMES: dict[Variant, str] = {
    "ds": "DS",
    "dsbs": "DSBS",
    "jdsbs-1": "JDSBS-I",
    "jdsbs-2": "JDSBS-II",
}

_CURVES = (
    "The paper gives neither the constants of its rate functions nor its busy hour's λ. Ours are "
    "a sinusoid from 0.1 to 1 and its square, peaking at a full network."
)
_NIGHTS = (
    f"{_CURVES} The paper's days must be far emptier: they average over 60% while provisioned, "
    "which takes a λ of about 0.01."
)


def cases(usual: Setting) -> dict[str, Case]:
    quiet, busy = replace(usual, arrivals_per_s=0.005), replace(usual, arrivals_per_s=0.04)
    return {name: (usual, variant) for variant, name in NAMES.items()} | {
        "768 kb/s": (replace(usual, rate_bps=768e3), "jdsbs-1"),
        "1024 kb/s": (replace(usual, rate_bps=1024e3), "jdsbs-1"),
        "three sectors": (replace(usual, sectors=3), "jdsbs-2"),
        "constant power": (replace(usual, fixed_share=1.0), "jdsbs-2"),
        "very quiet": (replace(usual, arrivals_per_s=0.001), "jdsbs-2"),
        "busy I": (busy, "jdsbs-1"),
        "busy II": (busy, "jdsbs-2"),
        "by SINR": (quiet, "jdsbs-1"),
        "in sequence": (replace(quiet, rule="sequence"), "jdsbs-1"),
        "Gaussian DS": (replace(usual, gaussian=True), "ds"),
        "Gaussian DSBS": (replace(usual, gaussian=True), "dsbs"),
        # These only look for the causes of what disagrees.
        "one shadow": (replace(usual, correlation=1.0), "jdsbs-1"),
        "any neighbour": (replace(usual, rule="sequence"), "jdsbs-1"),
        "by SINR, staying": (replace(quiet, takers_stay=True), "jdsbs-1"),
        "in sequence, staying": (replace(quiet, rule="sequence", takers_stay=True), "jdsbs-1"),
    }


def saving_figures(found: Found) -> Iterator[Figure]:
    def figure(name: str, paper: float | Between, case: str, cause: str = "") -> Figure:
        ours = [outcome.saving_pct for outcome in found[case]]
        return Figure(name, paper, ours, unit="%", fitted=case == "JDSBS-II", cause=cause)

    yield figure("JDSBS-II saving, six sectors", FITTED_SAVING_PCT, "JDSBS-II")
    yield figure(
        "JDSBS-II saving, three sectors",
        32,
        "three sectors",
        "The paper gives no formula for its 1% blocking limit; here every session must fit. Room "
        "kept for new sessions would cost a small station more than a large one.",
    )
    yield figure(
        "JDSBS-II saving, δ = 1",
        48,
        "constant power",
        "The paper's small step from δ = 0.7 implies a lighter load than the fitted interference "
        "gives. Its blocking limit, whose formula it omits, may hold sleep back instead.",
    )
    yield figure("JDSBS-II saving, λ = 0.001", Between(low=90), "very quiet")
    stations = (
        "Moving a user costs less here, as it gains by picking the best of six neighbours. In the "
        "paper that gain is absent: its two association rules save alike. Our saving is "
        f"{_saving_pct(found, 'any neighbour'):.0f}% in sequence, and "
        f"{_saving_pct(found, 'one shadow'):.0f}% by SINR if all stations share a user's shadow."
    )
    yield figure("JDSBS-I saving, 512 kb/s", 28, "JDSBS-I", stations)
    yield figure("JDSBS-I saving, 768 kb/s", 22, "768 kb/s", "As at 512 kb/s.")
    yield figure("JDSBS-I saving, 1024 kb/s", 17, "1024 kb/s", "As at 512 kb/s.")


def estimator_figures(days: Mapping[str, Sequence[Day]]) -> Iterator[Figure]:
    """Each threshold is the middle of the range that the paper finds best."""
    for name, threshold, skipped_pct, saving_pct in ("f1", 0.65, 43, 36), ("f2", 0.55, 29, 52):
        skipped = [day.skipped_pct(threshold) for day in days[name]]
        saved = [day.saving_pct(threshold) for day in days[name]]
        yield Figure(f"Provisioning skipped, {name}", skipped_pct, skipped, unit="%", cause=_CURVES)
        yield Figure(f"Daily saving, {name}", saving_pct, saved, unit="%", cause=_NIGHTS)


def rankings(found: Found) -> list[Ranking]:
    def by_saving(name: str, order: Mapping[str, str], cause: str = "") -> Ranking:
        ours = {method: _saving_pct(found, case) for method, case in order.items()}
        return Ranking(name, list(order), ours, cause=cause)

    rules = "in sequence", "by SINR"
    return [
        by_saving("Saving, joint and single", {m: m for m in ("JDSBS-II", "DS", "DSBS")}),
        by_saving("Saving by order, λ = 0.02", {m: m for m in ("JDSBS-II", "JDSBS-I")}),
        by_saving("Saving by order, λ = 0.04", {"JDSBS-I": "busy I", "JDSBS-II": "busy II"}),
        by_saving(
            "Saving by data rate",
            {"512 kb/s": "JDSBS-I", "768 kb/s": "768 kb/s", "1024 kb/s": "1024 kb/s"},
        ),
        by_saving("Saving by sectors", {"six": "JDSBS-II", "three": "three sectors"}),
        by_saving("DS saving by users' spread", {"Gaussian": "Gaussian DS", "uniform": "DS"}),
        by_saving(
            "DSBS saving by users' spread",
            {"uniform": "DSBS", "Gaussian": "Gaussian DSBS"},
            "Users near their station cost more to move, but leave more room in the neighbours. "
            "The paper does not give the width of its Gaussian, which sets the balance.",
        ),
        Ranking(
            "Stations asleep by association, λ = 0.005",
            rules,
            {rule: _asleep_pct(found, rule) for rule in rules},
            cause="The paper's text suggests that a station which takes users stays awake, but its "
            "Table III has no such step. With that step, "
            f"{_asleep_pct(found, 'in sequence, staying'):.0f}% sleep in sequence and "
            f"{_asleep_pct(found, 'by SINR, staying'):.0f}% by SINR.",
        ),
    ]


def _saving_pct(found: Found, case: str) -> float:
    return fmean(outcome.saving_pct for outcome in found[case])


def _asleep_pct(found: Found, case: str) -> float:
    return fmean(outcome.stations_asleep_pct for outcome in found[case])
