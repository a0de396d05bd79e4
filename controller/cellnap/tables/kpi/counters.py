"""The counters of 3GPP and of vendors, by their exact names."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cellnap.tables.headings import letters, without_brackets
from cellnap.tables.kpi.recipes import LOAD, MEASURES, NODE_POWER, THROUGHPUT, Recipe, Trust
from cellnap.tables.kpi.units import JOULES, in_unit, split_unit


class _Formula(NamedTuple):
    """The first of `terms` is needed. The others are added where the file has them."""

    measure: str
    terms: str
    over: str = ""
    scale: float = 1.0
    per_s: bool = False


def _share(used: str, total: str) -> _Formula:
    return _Formula(LOAD, used, total, 100)


def _volume(name: str, mbit: float) -> _Formula:
    return _Formula(THROUGHPUT, name, scale=mbit, per_s=True)


def _seconds(measure: str, names: str) -> _Formula:
    return _Formula(measure, names, scale=100, per_s=True)


# Where a file has several for one measure, each row takes the first that has a value.
_FORMULAS = (
    # 3GPP TS 28.552 and 32.425. Despite its name, PrbTotDl is a percentage.
    _Formula(LOAD, "RRU.PrbTotDl"),
    _share("RRU.PrbUsedDl", "RRU.PrbAvailDl"),
    _volume("DRB.PdcpSduVolumeDL", 1),
    _Formula(THROUGHPUT, "DRB.PdcpSduBitrateDl", scale=1e-3),
    _Formula("users", "RRC.ConnMean"),
    _Formula("users", "DRB.MeanActiveUeDl"),
    _Formula("users", "DRB.UEActiveDl"),
    _Formula(NODE_POWER, "PEE.AvgPower"),
    _Formula(NODE_POWER, "PEE.Energy", scale=JOULES["kwh"], per_s=True),
    _seconds("unavailable_pct", "RRU.CellUnavailableTime"),
    _seconds("unavailable_pct", "RRU.CellUnavailableTime.sum"),
    # Huawei
    _share("L.ChMeas.PRB.DL.Used.Avg", "L.ChMeas.PRB.DL.Avail"),
    _share("N.PRB.DL.Used.Avg", "N.PRB.DL.Avail.Avg"),
    _volume("L.Thrp.bits.DL", 1e-6),
    _volume("N.ThpVol.DL", 1e-3),
    _Formula("users", "L.Traffic.User.Avg"),
    _Formula("users", "N.User.RRCConn.Avg"),
    _seconds("asleep_pct", "L.Cell.Unavail.Dur.EnergySaving"),
    _seconds("unavailable_pct", "L.Cell.Unavail.Dur.Sys L.Cell.Unavail.Dur.Manual"),
    _seconds("unavailable_pct", "N.Cell.Unavail.Dur.System N.Cell.Unavail.Dur.Manual"),
    # Ericsson
    _share(
        "pmPrbUsedDlDtch pmPrbUsedDlBcch pmPrbUsedDlPcch pmPrbUsedDlSrbFirstTrans", "pmPrbAvailDl"
    ),
    _share(
        "pmMacRBSymUsedPdschTypeA pmMacRBSymUsedPdschTypeABroadcasting pmMacRBSymUsedPdcchTypeA "
        "pmMacRBSymUsedPdcchTypeB pmMacRBSymCsiRs",
        "pmMacRBSymAvailDl",
    ),
    _volume("pmPdcpVolDlDrb", 1e-3),
    _volume("pmMacVolDl", 8e-6),
    _Formula("users", "pmRrcConnLevSum", "pmRrcConnLevSamp"),
    _Formula("users", "pmRrcConnLevelSumEnDc pmRrcConnLevelSumSa", "pmRrcConnLevelSamp"),
    _Formula("users", "pmRrcConnLevelSumSa", "pmRrcConnLevelSamp"),
    _Formula(NODE_POWER, "pmConsumedEnergy", scale=JOULES["wh"], per_s=True),
    _seconds("asleep_pct", "pmCellSleepTime"),
    _seconds("unavailable_pct", "pmCellDowntimeAuto pmCellDowntimeMan"),
    # Nokia
    _Formula(LOAD, "LTE_5276b"),
    _Formula(LOAD, "DL_PRB_UTIL_TTI_MEAN", scale=0.1),
    _volume("PDCP_SDU_VOL_DL", 8e-6),
    _Formula("users", "LTE_805a"),
)
# Measurement files carry these numbers in place of names.
_IDS = {
    "1526726740": "L.ChMeas.PRB.DL.Used.Avg",
    "1526728433": "L.ChMeas.PRB.DL.Avail",
    "1526728261": "L.Thrp.bits.DL",
    "1526727378": "L.Traffic.User.Avg",
    "m8011c37": "DL_PRB_UTIL_TTI_MEAN",
    "m8012c20": "PDCP_SDU_VOL_DL",
}
_OWN = {letters(measure): measure for measure in MEASURES}
_KNOWN = {letters(name) for each in _FORMULAS for name in f"{each.terms} {each.over}".split()}


def is_counter(heading: str) -> bool:
    return _key(heading) in _KNOWN or letters(heading) in _OWN


def counter_recipes(headings: Sequence[str]) -> Iterator[Recipe]:
    for i, heading in enumerate(headings):
        if measure := _OWN.get(letters(heading)):
            yield Recipe(measure, Trust.OWN, (i,))
    at = {_key(heading): i for i, heading in enumerate(headings)}
    for measure, names, over, scale, per_s in _FORMULAS:
        keys = [letters(name) for name in names.split()]
        if keys[0] in at and (not over or letters(over) in at):
            terms = tuple(at[key] for key in keys if key in at)
            divisor = at[letters(over)] if over else None
            recipe = Recipe(measure, Trust.COUNTER, terms, divisor, scale, per_s)
            # An export may have rescaled the counter, as in `L.Thrp.bits.DL (Gbit)`.
            yield in_unit(recipe, split_unit(headings[terms[0]])[1]) or recipe


def _key(heading: str) -> str:
    """Exports add a unit in brackets, as in `L.Thrp.bits.DL (bit)`."""
    key = letters(without_brackets(heading)).removesuffix("pct")
    return letters(_IDS[key]) if key in _IDS else key
