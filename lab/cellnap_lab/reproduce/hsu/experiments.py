"""The paper's two experiments, on one draw of its scenario."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cellnap_lab.plan.invest.methods import METHODS
from cellnap_lab.plan.invest.problem import Accounts, Problem, accounts_of
from cellnap_lab.plan.invest.program import Settled
from cellnap_lab.plan.invest.solving import Effort, solve
from cellnap_lab.reproduce.hsu import scenario

_EFFORT = Effort(gap=1e-5)
"""Two cents, as electricity is only a few dollars of the cost."""


@dataclass(frozen=True, slots=True)
class Draw:
    by_method: dict[str, Accounts]
    """Table IV."""
    by_count: list[Accounts]
    """Fig. 3: the best plan with no small cell, with one, and so on."""

    @property
    def best_count(self) -> int:
        return int(np.argmin([accounts.cost for accounts in self.by_count]))

    @property
    def is_u_shaped(self) -> bool:
        """The cost falls all the way to its least, and then rises all the way."""
        steps = np.diff([accounts.cost for accounts in self.by_count])
        falls, rises = steps[: self.best_count] < 0, steps[self.best_count :] > 0
        return bool(falls.size and rises.size and falls.all() and rises.all())


def experiment(seed: int, scenarios: int, number: int) -> Draw:
    random = np.random.default_rng([seed, number])
    return Draw(
        _by_method(scenario.week(random, scenarios)),
        _by_count(scenario.one_stage(random, scenarios)),
    )


def _by_method(problem: Problem) -> dict[str, Accounts]:
    found = {}
    for name, method in METHODS.items():
        accounts = method(problem, _EFFORT).accounts
        assert accounts, "with every cell built, the scenario's peak fits"
        found[name] = accounts
    return found


def _by_count(problem: Problem) -> list[Accounts]:
    # Within the partner's limit, the smallest counts would have no solution.
    problem = replace(problem, offload_limit_mbps=math.inf)
    return [
        accounts_of(problem, solve(problem, _EFFORT, Settled(cells_built=count)).plan)
        for count in range(scenario.CANDIDATES + 1)
    ]
