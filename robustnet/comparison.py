"""Set several stress tests side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from robustnet import inputs
from robustnet.display import moves
from robustnet.errors import InputError, RobustnetError
from robustnet.results import Comparison
from robustnet.stress_test import StressTest


def compare(tests: Mapping[Any, StressTest], eps: float, *, time_limit: float = 30) -> Comparison:
    """Both margins, the worst case at `eps` and the curve up to it, for each named test.

    The tests may differ in network, shock set or model. They share the time limit.
    """
    if not isinstance(tests, Mapping) or not tests:
        raise InputError('compare takes a dict of tests by name, such as {"today": test}.')
    eps, rows, curves = inputs.amount(eps, "eps", positive=True), [], {}
    each: Any = {
        "time_limit": inputs.amount(time_limit, "time_limit", finite=False) / (4 * len(tests))
    }
    for name, test in tests.items():
        if not isinstance(test, StressTest):
            raise InputError(f"{name!r} is a {type(test).__name__}. Pass a StressTest of it.")
        try:
            margins = test.default_margin(**each), test.insolvency_margin(**each)
            case, curves[name] = test.worst_case(eps, **each), test.loss_curve(eps, **each)
        except RobustnetError as error:
            error.args = (f"{name}: {error}",)
            raise
        rows.append(
            {
                **{f"{margin.kind}_margin": margin.value for margin in margins},
                "loss": case.loss,
                "upper_bound": case.upper_bound,
                "exact": case.exact and all(margin.exact for margin in margins),
                "defaults": len(case.clearing.defaulted),
                "worst_shock": moves(case.shock),
            }
        )
    return Comparison(eps, pd.DataFrame(rows, inputs.names(tests, "test")), curves)
