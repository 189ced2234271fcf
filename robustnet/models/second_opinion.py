"""Clear one shock a second way, which shares none of the engine's shortcuts."""

from typing import Any, NamedTuple

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.outcomes import Outcomes
from robustnet.inputs import Array
from robustnet.network import network_of
from robustnet.problems import IntegerClearingProblem
from robustnet.progress import check_time

INTEGER, ITERATION = "mixed-integer program", "plain iteration"
_BARELY = 1e-6  # Of a balance sheet: a deficit that a solver might take for none.
# cvxpy's time to compile a Parameter times a variable grows with the square of their length.
_SECONDS_PER_PAIR = 3e-8


class SecondOpinion(NamedTuple):
    """The loss by that `method`, and whether its payments and discounts are the engine's."""

    method: str
    loss: float
    is_same: bool

    @classmethod
    def of(
        cls,
        model: Any,
        outcomes: Outcomes,
        arrays: NetworkArrays,
        shock: Array,
        solver: str | None,
        programs: dict[str, Any],
    ) -> "SecondOpinion | None":
        """None if the engine could not prove its own clearing, so that there is none to check."""
        system, hits = outcomes.system, outcomes.hits(shock)
        sides = outcomes.sides(hits)
        if outcomes.are_apart(sides)[0]:
            return None
        ours, at = sides.reached
        if model.salvage(arrays) is None:
            # Every solution lies above each iterate, so if they near ours, none is better.
            method, theirs = ITERATION, _iterated(outcomes, hits)
        else:
            if "integer" not in programs:
                check_time(needed=_SECONDS_PER_PAIR * len(arrays.banks) ** 2)
                programs["integer"] = IntegerClearingProblem(
                    network_of(arrays), None, solver, model=model
                )
            program, near = programs["integer"], _BARELY * system.ledger.size
            # A worst shock often lies just past a jump, and closer than a solver can tell.
            program.cushion = near * (
                system.rule.fails(at)[:, 0] & (system.rule.deficit(at)[:, 0] < near)
            )
            program.solve(shock, arrays.net_external)
            method, theirs = INTEGER, (system.ledger.owed - program.payments.value)[:, None]
        allowed = 1e-7 * system.sizes
        is_same = all(
            (np.abs(each - ours) <= allowed).all() for each in (theirs, system.response(at))
        )
        # Counts jump, so rounding in payments that are the same must not reach them.
        counted = ours if is_same and outcomes.measure.fails is not None else theirs
        loss = outcomes.measure.total(system.rule, counted, system.position(counted, hits))[0]
        return cls(method, float(loss), is_same)


def _iterated(outcomes: Outcomes, hits: Array) -> Array:
    system, state = outcomes.system, 0 * outcomes.system.sizes
    while True:
        previous, state = state, np.maximum(state, system.respond(state, hits))
        if (state - previous <= system.resolution).all():
            return state
