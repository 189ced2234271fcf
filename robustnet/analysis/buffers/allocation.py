"""Spend a budget on capital buffers, and test what they buy."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustnet.analysis.buffers.plan import Plan
from robustnet.analysis.margins import margin
from robustnet.analysis.worst_case import EXACT, find_worst, worst_case
from robustnet.errors import InputError, InsolvencyError, notice
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import Convex, ProRataClearing
from robustnet.network import network_of
from robustnet.problems.buffers import BufferRule
from robustnet.progress import (
    Deadline,
    OutOfTime,
    check_time,
    is_overdue,
    stopping_at,
    time_in_hand,
)
from robustnet.results import Allocation, Frontier
from robustnet.shocks.geometry import HORIZON, last_within

OBJECTIVES = ("loss", "default_margin", "insolvency_margin")


class _TooSmall(Exception):
    """The budget does not even keep the banks above water."""


@dataclass(frozen=True)
class Task:
    """What the buffers are for, what they cost, and what else they must obey."""

    stressed: Convex
    objective: str
    eps: float | None
    costs: Array
    constraints: BufferRule | None

    def plan_at(self, eps: float) -> Plan:
        """A plan in which size 1 stands for the shock set at `eps`, whether or not it scales."""
        frozen = self.stressed.with_geometry(self.stressed.geometry.frozen_at(eps))
        return Plan(frozen, self.objective, 1.0, self.costs, self.constraints)

    def plan_up_to(self, budget: float) -> Plan | None:
        """A plan that serves any budget up to this one. None if the margin must be searched."""
        if self.eps is not None:
            return self.plan_at(self.eps)
        if not self.stressed.geometry.scales:
            return None
        ceiling = None
        if isinstance(self.stressed, ProRataClearing):
            ceiling = self.stressed.margin_ceiling(budget / self.costs)
        if ceiling == np.inf:
            return None
        size = np.inf if ceiling is None else ceiling
        return Plan(self.stressed, self.objective, size, self.costs, self.constraints)


def allocate(task: Task, budget: float, deadline: Deadline) -> Allocation:
    """The best buffers for one budget."""
    try:
        return _allocate(task, task.plan_up_to(budget), budget, deadline)
    except _TooSmall:
        raise _too_small(task, budget, deadline) from None


def frontier(task: Task, budgets: Array, deadline: Deadline) -> Frontier:
    """The best buffers at each budget, from one problem with the budget as its Parameter."""
    least, _ = _least_workable(task, deadline.share(0.2))
    plan, allocations = task.plan_up_to(budgets.max()), dict[float, Allocation]()
    workable = np.unique(budgets[budgets >= least * (1 - 1e-12)])
    for done, budget in enumerate(workable):
        if allocations and is_overdue():  # Even the least work for each budget adds up.
            notice(f"The time ran out, so the budgets from {budget:g} on have no value.")
            break
        share = deadline.share(1 / (len(workable) - done))
        with suppress(_TooSmall):  # Where time was short, `least` is only a lower bound.
            allocations[budget] = _allocate(task, plan, float(budget), share)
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
    is_sure = plan.is_allowed and plan.gap <= EXACT * cost + 1e-12 * _size(task)
    return _tested(task, float(task.costs @ buffers), buffers, target, is_sure, deadline, True)


def _allocate(task: Task, plan: Plan | None, budget: float, deadline: Deadline) -> Allocation:
    share = deadline.share(0.7)
    try:
        if plan is None:
            bound, plan = _search_margin(task, budget, share)
        else:
            bound = plan.spend(budget, share)
    except InsolvencyError:
        raise _TooSmall from None
    buffers, is_allowed = plan.buffers, plan.is_allowed
    if task.eps is not None and plan.is_settled and abs(bound) <= task.stressed.rounding + plan.gap:
        # No loss is left, so spend no more than that takes.
        is_enough = plan.reach(0.0, share) <= budget and plan.is_settled and plan.is_allowed
        buffers = plan.buffers if is_enough else buffers
    if (spent := task.costs @ buffers) > budget:
        is_allowed &= task.constraints is None or bool(spent <= budget * (1 + 1e-7))
        buffers = buffers * budget / spent
    return _tested(task, budget, buffers, bound, is_allowed, deadline)


def _size(task: Task) -> float:
    """What it would cost to double every balance sheet."""
    return float(task.costs @ task.stressed.arrays.ledger.size)


def _search_margin(task: Task, budget: float, deadline: Deadline) -> tuple[float, Plan]:
    """For a set that does not scale: the greatest ε whose least budget is affordable."""

    best, affordable, too_dear = task.plan_at(0.0), 0.0, np.inf
    if best.reach(1.0, deadline.share(0.5)) > budget * (1 + 1e-9):
        raise InsolvencyError

    def cost(eps: float) -> float:
        nonlocal best, affordable, too_dear
        check_time()
        plan = task.plan_at(eps)
        least = min(plan.reach(1.0, deadline), HORIZON * (budget + _size(task)))
        if least - plan.gap * (plan.gap < np.inf) > budget * (1 + 1e-9):
            too_dear = min(too_dear, eps)
        elif not plan.is_settled:
            raise OutOfTime
        elif eps > affordable:
            best, affordable = plan, eps
        return least

    stressed = task.stressed
    with suppress(OutOfTime), stopping_at(deadline):
        natural = margin(stressed, "default", deadline.share(0.1)).upper_bound
        reach = last_within(cost, budget, natural if 0 < natural < np.inf else 1.0)
        return reach, best
    return too_dear, best


def _least_workable(task: Task, deadline: Deadline) -> tuple[float, bool]:
    """The least budget, or a lower bound on it, and whether it is the first."""
    plan = task.plan_at(task.eps or 0.0)
    least = plan.reach(np.inf if task.eps is not None else 1.0, deadline)
    if np.isinf(least):
        raise InputError(f"No buffers that meet your constraints can {_duty(task)}, at any budget.")
    return max(least, 0.0), plan.is_settled


def _duty(task: Task) -> str:
    if task.eps is not None:
        return f"keep every bank solvent at eps={task.eps:g}"
    if task.objective == "default_margin" and task.stressed.least_loss < 0:
        return "bring your model's loss to its least before any shock"
    state = "out of default" if task.objective == "default_margin" else "solvent"
    return f"keep every bank {state} before any shock"


def _too_small(task: Task, budget: float, deadline: Deadline) -> InsolvencyError:
    least, is_all = _least_workable(task, deadline)
    # Rounded up, so that the figure shown is enough.
    digit = 10.0 ** (np.floor(np.log10(least or 1.0)) - 7)
    enough = np.ceil(least / digit - 1e-6) * digit
    within = " within your constraints" if task.constraints else ""
    takes = f"{enough:.8g}" if is_all else f"at least {max(enough, budget):.8g}"
    return InsolvencyError(
        f"A budget of {budget:g} cannot {_duty(task)}{within}. That takes {takes}."
    )


def _buffered(task: Task, buffers: Array) -> StressedNetwork:
    return task.stressed.with_net_external(task.stressed.arrays.net_external + buffers)


def _value_of_rule(task: Task, buffers: Array, deadline: Deadline) -> tuple[float, bool]:
    """It is only for comparison, so it is left out when time is up."""
    with suppress(OutOfTime), stopping_at(time_in_hand()):
        check_time()
        return _measured(task, _buffered(task, buffers), deadline)
    return np.nan, False


def _measured(task: Task, stressed: StressedNetwork, deadline: Deadline) -> tuple[float, bool]:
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
    is_sure: bool,
    deadline: Deadline,
    is_target: bool = False,
) -> Allocation:
    """Stress-test the buffers, and the same budget under the simple rules.

    They are not called exact unless the solver's answer `is_sure`.
    """
    stressed, ledger, arrays = task.stressed, task.stressed.arrays.ledger, task.stressed.arrays
    size = ledger.owed + ledger.claims + np.abs(arrays.holdings) @ arrays.prices
    even = np.ones(len(size))
    shares = {"equal": even, "proportional": size if size.any() else even}
    rules = {"no": 0 * buffers}
    rules |= {name: share * budget / (task.costs @ share) for name, share in shares.items()}
    buffered = _buffered(task, buffers)
    rows = [_measured(task, buffered, deadline.share(0.5))]
    rows += [_value_of_rule(task, each, deadline.share(0.5)) for each in rules.values()]
    names = pd.Index(["optimal", *rules], name="buffers")
    comparison = pd.DataFrame(rows, names, ["value", "exact"])

    value, exact = rows[0]
    for_loss = task.eps is not None
    slack = EXACT * min(abs(value), abs(bound)) + 1e-9 * stressed.total * for_loss
    better = value <= bound if for_loss else value >= bound
    # Overshooting a target is fine. Beating a proven bound can only be rounding.
    meets = value == bound or abs(value - bound) <= slack or (better and is_target)
    bound, exact = value if meets and better else bound, bool(exact and meets and is_sure)
    comparison.loc["optimal", "exact"] = exact
    labelled, network = arrays.by_bank(buffers, "buffer"), network_of(buffered.arrays)
    return Allocation(
        task.objective, task.eps, budget, labelled, value, bound, exact, network, comparison
    )
