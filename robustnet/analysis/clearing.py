"""Clear one shock and label the outcome."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from robustnet import inputs
from robustnet.arrays import NetworkArrays
from robustnet.clearing.eisenberg_noe.single import Settlement
from robustnet.clearing.linear import ratio
from robustnet.clearing.monotone.measures import MEASURES
from robustnet.clearing.monotone.outcomes import SAME_STATE, Solution
from robustnet.errors import InputError, notice
from robustnet.inputs import Array
from robustnet.models.base import Model, in_default
from robustnet.models.pro_rata import pro_rata_solution
from robustnet.results import Clearing
from robustnet.results.base import Deferred


def clear(arrays: NetworkArrays, shock: Array, which: str, model: Any, measure: str) -> Clearing:
    """The greatest or the least clearing, with all weights 1."""
    inputs.choice(measure, MEASURES, "measure")
    if model is None:
        solve: Callable[[str], Solution | None] = partial(pro_rata_solution, arrays, shock, measure)
    elif isinstance(model, Model):
        solve = model.clearings_at(arrays, shock, measure)
    else:
        raise InputError(
            f"model must be one from rn.models, such as Cascade(0.4), not {model!r:.60}. "
            "An edited model clears by its own `solve(shock)`."
        )
    solution = solve(which)
    if solution is None:
        raise InputError(f"{type(model).__name__} has no {which} clearing: leave `which` out.")
    settlement, loss, doubt = solution
    if doubt is not None:
        notice(doubt)
        return labelled(arrays, shock, settlement, loss, lambda: None)
    other = partial(solve, "least" if which == "greatest" else "greatest")
    return labelled(arrays, shock, settlement, loss, other)


def labelled(
    arrays: NetworkArrays,
    shock: Array,
    settlement: Settlement,
    loss: float,
    other: Callable[[], Solution | None],
    **further: Any,
) -> Clearing:
    """A model's arrays as a result. `other` finds the solution at the other extreme."""
    shortfall, outside, equity, _, recovery, discounts = settlement
    defaulted = in_default(settlement)
    owed = arrays.ledger.owed
    recovery = 1 - ratio(shortfall, owed) if recovery is None else np.where(owed > 0, recovery, 1.0)
    discounts = np.zeros(len(shock)) if discounts is None else discounts
    below_zero = shock - discounts * arrays.prices < -arrays.prices * (1 + 1e-9)

    def comparison() -> dict[str, Any]:
        found = other()
        if found is None or found.doubt is not None:
            return {"unique": None, "other_loss": None}
        theirs = found.settlement
        is_same = (np.abs(theirs.shortfall - shortfall) <= SAME_STATE * arrays.ledger.size).all()
        if theirs.discounts is not None:
            is_same &= np.allclose(theirs.discounts, discounts, 0, SAME_STATE)
        return {"unique": bool(is_same), "other_loss": loss if is_same else found.loss}

    later: Any = Deferred(comparison)
    return Clearing(
        payments=arrays.by_bank(owed - shortfall, "payments"),
        loss=loss,
        equity=arrays.by_bank(equity, "equity"),
        defaulted=arrays.banks_at(defaulted),
        insolvent=arrays.banks_at(outside > 0),
        external_shortfall=arrays.by_bank(outside, "external_shortfall"),
        negative_prices=tuple(arrays.assets.to_numpy()[below_zero]),
        recovery=arrays.by_bank(recovery, "recovery"),
        discounts=arrays.by_asset(discounts, "discount"),
        unique=later,
        other_loss=later,
        _arrays=arrays,
        **further,
    )
