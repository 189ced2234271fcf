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
    """Both margins, the worst case at `eps` and the curve up to it, for each test.

    Args:
        tests: By name. They may differ in network, shock set or model.
        eps: The size of the shocks.
        time_limit: Seconds, for all tests together.

    Returns:
        A table with a row for each test, and their curves.

    Raises:
        InputError: An argument is wrong.
        RobustnetError: Any that a test raises, with the test's name before its message.

    Examples:
        >>> net = rn.examples.eight_banks()
        >>> tests = {"today": rn.StressTest(net, "l1"), "netted": rn.StressTest(net.netted(), "l1")}
        >>> rn.compare(tests, 0.3).table["loss"].round(2).to_dict()
        {'today': 24.96, 'netted': 28.91}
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
