"""What a reproduction hands back. It states what it found, and leaves the judging to `verdict`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from statistics import fmean
from typing import TYPE_CHECKING, Self, SupportsFloat

if TYPE_CHECKING:
    from cellnap_lab.plots import Draw


@dataclass(frozen=True, slots=True)
class Between:
    """A paper's range, `Between(10, 25)`, or its bound, `Between(low=90)` or `Between(high=3)`."""

    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True, slots=True)
class Estimate:
    """Our value and its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, samples: float | Iterable[SupportsFloat]) -> Self:
        """The mean of independent samples, with Student's interval. One number has no width."""
        # Imported late: `--help` loads this package, and should not wait for numpy.
        from cellnap_lab.intervals import interval_95

        values = list(map(float, samples if isinstance(samples, Iterable) else [samples]))
        if not values or not all(map(math.isfinite, values)):
            return cls(math.nan, math.nan, math.nan)
        mean = fmean(values)
        return cls(mean, *(interval_95(values) or (mean, mean)))


@dataclass(frozen=True, slots=True)
class Figure:
    """A number that the paper states."""

    name: str
    paper: float | Between
    ours: float | Iterable[SupportsFloat] | Estimate
    """A list or array of independent samples, one exact number, or an interval of one's own."""
    _: KW_ONLY
    unit: str = ""
    fitted: bool = False
    """Whether a parameter was chosen to match this figure."""
    cause: str = ""
    """The likely cause, in a sentence or two. Shown only if the figure disagrees."""


@dataclass(frozen=True, slots=True)
class Ranking:
    """An order of methods that the paper states, best first."""

    name: str
    paper: Sequence[str]
    ours: Sequence[str] | Mapping[str, float]
    """Our order, or each method's score. Methods with equal scores agree with either order."""
    _: KW_ONLY
    lowest_first: bool = False
    """Whether the best score is the lowest."""
    tie: float = 0.0
    """Scores this close count as equal: a solver's gap, say. Never widen it to reach agreement."""
    cause: str = ""


@dataclass(frozen=True, slots=True)
class Reproduction:
    figures: Sequence[Figure]
    rankings: Sequence[Ranking] = ()
    plots: Mapping[str, "Draw"] = field(default_factory=dict)
    """Each is saved as PAPER-NAME.png."""
    notes: Sequence[str] = ()
    """What a reader must know: the size of the run, and the fitted parameter with its value."""
