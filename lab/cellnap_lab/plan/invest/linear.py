"""A mixed-integer linear program, written an array at a time and minimised by HiGHS."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Event

import highspy
import numpy as np
from numpy.typing import ArrayLike

from cellnap.model import Bools, Floats, Ints

_TICK_S = 0.1
_Status = highspy.HighsModelStatus
# Every variable is bounded, so "unbounded or infeasible" is the second.
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)


class InfeasibleError(Exception):
    """No values meet every constraint."""


@dataclass(frozen=True, slots=True)
class Answer:
    values: Floats | None
    """None if time ran out before any were found."""
    bound: float
    """No values cost less than this."""


class Linear:
    """Variables and constraints are known by arrays of their numbers."""

    def __init__(self) -> None:
        self._variables = np.empty((4, 0))  # low, high, cost, whether whole
        self._limits = np.empty(0)
        self._terms: list[Floats] = []  # each has rows: constraint, variable, factor
        self._start: dict[int, float] = {}

    def variables(
        self, low: ArrayLike, high: ArrayLike, cost: ArrayLike, *, whole: bool = False
    ) -> Ints:
        block = np.array(np.broadcast_arrays(low, high, cost, whole), dtype=float)
        numbers: Ints = self._variables.shape[1] + np.arange(block[0].size).reshape(block[0].shape)
        self._variables = np.hstack([self._variables, block.reshape(4, -1)])
        return numbers

    def at_most(self, limit: ArrayLike, *terms: tuple[ArrayLike, Ints]) -> Ints:
        """Constraints that the sum of `terms`, each (factor, variables), is at most `limit`."""
        shape = np.broadcast_shapes(np.shape(limit), *(v.shape for _, v in terms))
        limits = np.broadcast_to(limit, shape)
        numbers = len(self._limits) + np.arange(limits.size).reshape(shape)
        self._limits = np.append(self._limits, limits)
        for factor, variables in terms:
            self.add(numbers, factor, variables)
        return numbers

    def add(self, constraints: Ints, factor: ArrayLike, variables: Ints) -> None:
        """One more term in each of `constraints`. A constraint may be named many times."""
        block = np.array(np.broadcast_arrays(constraints, variables, factor), dtype=float)
        self._terms.append(block.reshape(3, -1))

    def start_from(self, variables: Ints, values: Ints | Bools) -> None:
        """A guess for the search to improve on. The solver works out the other variables."""
        self._start.update(zip(variables.ravel().tolist(), values.ravel().tolist(), strict=True))

    def minimise(self, time_limit_s: float, gap: float, on_tick: Callable[[], None]) -> Answer:
        """Stops when within the share `gap` of the best that is possible."""
        low, high, cost, _ = self._variables
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("time_limit", max(time_limit_s, 0.0))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.passModel(self._model())
        if self._start:
            highs.setSolution(
                len(self._start),
                np.array(list(self._start), dtype=np.int32),
                np.array(list(self._start.values()), dtype=float),
            )
        _run(highs, on_tick)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in _INFEASIBLE:
            raise InfeasibleError
        if status not in (_Status.kOptimal, _Status.kTimeLimit):
            raise RuntimeError(f"HiGHS failed: {highs.modelStatusToString(status)}")
        bound = float(np.minimum(cost * low, cost * high).sum())
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Answer(None, bound)
        values = np.clip(highs.getSolution().col_value, low, high)
        return Answer(values, max(bound, info.mip_dual_bound))

    def _model(self) -> highspy.HighsLp:
        terms = np.hstack(self._terms)
        constraint, variable, factor = terms[:, np.argsort(terms[0], kind="stable")]
        model = highspy.HighsLp()
        model.num_col_, model.num_row_ = self._variables.shape[1], len(self._limits)
        model.col_lower_, model.col_upper_, model.col_cost_, whole = self._variables
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[int(flag)] for flag in whole]
        model.row_lower_, model.row_upper_ = np.full(len(self._limits), -np.inf), self._limits
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_ = constraint.searchsorted(np.arange(len(self._limits) + 1)).tolist()
        matrix.index_, matrix.value_ = variable.astype(int).tolist(), factor.tolist()
        return model


def _run(highs: highspy.Highs, on_tick: Callable[[], None]) -> None:
    """In a thread, as HiGHS would otherwise hold up progress and swallow Ctrl-C."""
    abandoned = Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(abandoned.is_set()))
    with ThreadPoolExecutor(1) as thread:
        try:
            solving = thread.submit(highs.run)
            while wait([solving], _TICK_S).not_done:
                on_tick()
            solving.result()
        finally:
            abandoned.set()
