"""Spend a budget on capital buffers, and test what they buy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustnet.analysis.buffer_plan import Plan
from robustnet.analysis.margins import margin
from robustnet.analysis.worst_case import EXACT, find_worst, worst_case
from robustnet.errors import InputError, InsolvencyError
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.network import network_of
from robustnet.problems.buffers import BufferRule
from robustnet.progress import Deadline
from robustnet.results import Allocation, Frontier
from robustnet.shocks.geometry import HORIZON, last_within

OBJECTIVES = ("loss", "default_margin", "insolvency_margin")


@dataclass(frozen=True)
class Task:
    """What the buffers are for, what they cost, and what else they must obey."""

    stressed: StressedNetwork
    objective: str
    eps: float | None
    costs: Array
    constraints: BufferRule | None

    def plan_at(self, eps: float) -> Plan:
        """A plan in which size 1 stands for the shock set at `eps`, whether or not it scales."""
        return Plan(self.stressed.frozen_at(eps), self.objective, 1.0, self.costs, self.constraints)

    def plan_up_to(self, budget: float) -> Plan | None:
        """A plan that serves any budget up to this one. None if the margin must be searched."""
        if self.eps is not None:
            return self.plan_at(self.eps)
        if not self.stressed.geometry.scales:
            return None
        ceiling = self.stressed.margin_ceiling(budget / self.costs)
        if ceiling == np.inf:
            return None
        size = np.inf if ceiling is None else ceiling
        return Plan(self.stressed, self.objective, size, self.costs, self.constraints)


def allocate(task: Task, budget: float, deadline: Deadline) -> Allocation:
    """The best buffers for one budget."""
    return _allocate(task, task.plan_up_to(budget), budget, deadline)


def frontier(task: Task, budgets: Array, deadline: Deadline) -> Frontier:
    """The best buffers at each budget, from one problem with the budget as its Parameter."""
    least = _least_workable(task, deadline.share(0.2))
    plan, allocations = task.plan_up_to(budgets.max()), {}
    workable = np.unique(budgets[budgets >= least * (1 - 1e-12)])
    for done, budget in enumerate(workable):
        allocations[budget] = _allocate(
            task, plan, float(budget), deadline.share(1 / (len(workable) - done))
        )
    values = pd.Series({budget: each.value for budget, each in allocations.items()}, dtype=float)
    values = values.reindex(pd.Index(budgets, name="budget")).rename(task.objective)
    return Frontier(task.objective, task.eps, values, least, tuple(allocations.values()))


def least_budget(task: Task, target: float, deadline: Deadline) -> Allocation:
    """The cheapest buffers with a loss of at most `target`, or a margin of at least that."""
    plan = task.plan_at(target if task.eps is None else task.eps)
    cost = plan.reach(1.0 if task.eps is None else target, deadline.share(0.7))
    if np.isinf(cost):
        raise InputError(f"No buffers that meet your constraints reach the target {target:g}.")
    buffers = plan.buffers
    return _tested(task, float(task.costs @ buffers), buffers, target, deadline, is_target=True)


def _allocate(task: Task, plan: Plan | None, budget: float, deadline: Deadline) -> Allocation:
    share = deadline.share(0.7)
    try:
        if plan is None:
            bound, plan = _search_margin(task, budget, share)
        else:
            bound = plan.spend(budget, share)
    except InsolvencyError:
        raise _too_small(task, budget, deadline) from None
    buffers = plan.buffers
    if (
        task.eps is not None
        and abs(bound) <= task.stressed.rounding
        and plan.reach(0.0, share) <= budget
    ):
        buffers = plan.buffers  # No loss is left, so spend no more than that takes.
    spent = task.costs @ buffers
    return _tested(
        task, budget, buffers * (budget / spent if spent > budget else 1.0), bound, deadline
    )


def _search_margin(task: Task, budget: float, deadline: Deadline) -> tuple[float, Plan]:
    """For a set that does not scale: the greatest ε whose least budget is affordable."""

    def cost(eps: float) -> float:
        beyond_reach = HORIZON * (budget + task.stressed.arrays.ledger.size.sum())
        return min(task.plan_at(eps).reach(1.0, deadline), beyond_reach)

    if cost(0.0) > budget * (1 + 1e-9):
        raise InsolvencyError
    reach = last_within(cost, budget)
    plan = task.plan_at(reach if reach < np.inf else HORIZON)
    plan.reach(1.0, deadline)
    return reach, plan


def _least_workable(task: Task, deadline: Deadline) -> float:
    plan = task.plan_at(task.eps or 0.0)
    least = plan.reach(np.inf if task.eps is not None else 1.0, deadline)
    if np.isinf(least):
        raise InputError(f"No buffers that meet your constraints can {_duty(task)}, at any budget.")
    return max(least, 0.0)


def _duty(task: Task) -> str:
    if task.eps is not None:
        return f"keep every bank solvent at eps={task.eps:g}"
    state = "out of default" if task.objective == "default_margin" else "solvent"
    return f"keep every bank {state} before any shock"


def _too_small(task: Task, budget: float, deadline: Deadline) -> InsolvencyError:
    least = _least_workable(task, deadline)
    # Rounded up, so that the figure shown is enough.
    digit = 10.0 ** (np.floor(np.log10(least or 1.0)) - 7)
    enough = np.ceil(least / digit - 1e-6) * digit
    within = " within your constraints" if task.constraints else ""
    return InsolvencyError(
        f"A budget of {budget:g} cannot {_duty(task)}{within}. That takes {enough:.8g}."
    )


def _value(task: Task, stressed: StressedNetwork, deadline: Deadline) -> tuple[float, bool]:
    try:
        if task.eps is None:
            reach = margin(stressed, task.objective.removesuffix("_margin"), deadline)
            return reach.value, reach.exact
        found = find_worst(stressed, task.eps, EXACT / 2, deadline)
        case = worst_case(stressed, task.eps, found, EXACT)
    except InsolvencyError:  # A simple rule may leave a model of the user's own infeasible.
        return 0.0 if task.eps is None else np.inf, True
    return case.loss, case.exact


def _tested(
    task: Task,
    budget: float,
    buffers: Array,
    bound: float,
    deadline: Deadline,
    is_target: bool = False,
) -> Allocation:
    """Stress-test the buffers, and the same budget under the simple rules."""
    stressed, ledger, arrays = task.stressed, task.stressed.arrays.ledger, task.stressed.arrays
    size = ledger.owed + ledger.claims + np.abs(arrays.holdings) @ arrays.prices
    even = np.ones(len(size))
    shares = {"equal": even, "proportional": size if size.any() else even}
    rules = {"optimal": buffers, "no": 0 * buffers}
    rules |= {name: share * budget / (task.costs @ share) for name, share in shares.items()}
    variants = [stressed.with_net_external(arrays.net_external + each) for each in rules.values()]
    rows = [_value(task, each, deadline.share(0.5)) for each in variants]
    comparison = pd.DataFrame(rows, pd.Index(rules, name="buffers"), ["value", "exact"])

    value, exact = rows[0]
    for_loss = task.eps is not None
    slack = EXACT * min(abs(value), abs(bound)) + 1e-9 * stressed.total * for_loss
    better = value <= bound if for_loss else value >= bound
    # Overshooting a target is fine. Beating a proven bound can only be rounding.
    meets = value == bound or abs(value - bound) <= slack or (better and is_target)
    bound, exact = value if meets and better else bound, bool(exact and meets)
    comparison.loc["optimal", "exact"] = exact
    labelled, network = arrays.by_bank(buffers, "buffer"), network_of(variants[0].arrays)
    return Allocation(
        task.objective, task.eps, budget, labelled, value, bound, exact, network, comparison
    )
