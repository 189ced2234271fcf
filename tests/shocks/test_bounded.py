"""Limits on any set, names in a custom set, and a baseline scenario."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from networks import can_jump, chain, random_network, seeds
from pytest import approx
from shock_sets import sets

import robustnet as rn
from robustnet.shocks import Bounded, Custom

BASES = ["l1", "l2", "linf", "l3 scaled", "budget", "ellipsoid", "custom polytope"]


@given(seeds, st.sampled_from(BASES), st.floats(0.3, 4))
def test_limits_against_dense_search(seed, name, eps):
    net, random = random_network(seed, assets=3), np.random.default_rng(seed)
    base, size_of = sets(3)[name]
    lower, upper = (side * random.choice([0, 0.3, 0.8, 1.5, np.inf], 3) for side in (-1, 1))
    test = rn.StressTest(net, Bounded(base, lower, upper))
    case = test.worst_case(eps, time_limit=3)
    shocks = np.clip(reference.dense_shocks(size_of, 3, 1.5 * eps, points=6000), lower, upper)
    best = reference.losses(net, shocks[size_of(shocks) <= eps], settle=False).max()
    assert best <= case.upper_bound + 1e-8
    assert case.exact or can_jump(net)
    assert size_of(case.shock.to_numpy()) <= eps * (1 + 1e-8)
    assert (lower - 1e-9 <= case.shock).all() and (case.shock <= upper + 1e-9).all()
    assert net.clear(case.shock).loss == approx(case.loss)


@given(seeds, st.sampled_from([1, 1.5, 2, 4]))
def test_the_extreme_points_of_a_capped_ball_are_those_of_a_solver(seed, p):
    random = np.random.default_rng(seed)
    lower, upper, gains = -random.random(5), random.random(5).round(1), random.normal(size=(4, 5))
    region = Bounded(rn.shocks.Ball(p), lower, upper).bind(pd.Index(list("abcde"))).at(1.0)
    point, corners = cp.Variable(5, bounds=[lower, upper]), region.vertices(999)
    for gain, support in zip(gains, region.support(gains), strict=True):
        problem = cp.Problem(cp.Maximize(gain @ point), [cp.norm(point, p) <= 1])
        assert support == approx(problem.solve(solver=cp.CLARABEL), abs=1e-6)
        assert corners is None or (corners @ gain).max() == approx(support)


def test_a_floor_by_name_works_with_every_analysis():
    test = rn.StressTest(chain(), Bounded("l1", lower={"Asset 2": -9, "Asset 1": -7}, upper=0))
    assert (test.default_margin().value, test.insolvency_margin().value) == approx((1, 12))
    assert [test.worst_case(eps).loss for eps in (5, 9)] == approx([7, 13])
    assert test.cross_check([5, 9]).ok
    assert test.reverse(13).eps == approx(9, rel=2e-6)
    assert test.sample_losses([30], runs=20).shocks.min().tolist() == approx([-7, -9])
    assert test.loss_curve(time_limit=2)(5) == approx(7)
    assert test.allocate_buffers(1, "insolvency_margin").value == approx(13)


@pytest.mark.parametrize(
    "shocks",
    [
        Bounded("linf", upper=0),
        Bounded(rn.shocks.Budget(2), upper=0),
        Custom(lambda d, eps: [d <= 0, d >= -eps]),
    ],
)
def test_a_price_that_may_only_fall_is_left_still_where_that_helps_a_bank(shocks):
    # Bank 1 is short of asset 2, so its fall would offset the fall of asset 1.
    net = rn.Network(chain().liabilities, [11, 1, 9], [[1, -1], [0, 0], [0, 0.1]])
    test = rn.StressTest(net, shocks)
    case = test.worst_case(8)
    assert (case.loss, list(case.shock), case.exact) == (approx(13), [-8, 0], True)
    assert (test.insolvency_margin().value, test.loss_curve()(8)) == approx((11, 13))


def test_limits_of_zero_keep_the_exact_curve():
    net = rn.Network(chain().liabilities, [11, 1, 1], [[1, -3], [0, 1], [0, 0]])
    curve = rn.StressTest(net, Bounded("l1", upper=0)).loss_curve()
    assert (curve.exact, curve.default_margin, curve(8)) == (True, approx(1), approx(13))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"lower": 0.1}, "0 or less"),
        ({"upper": {"Asset 2": -1}}, "upper for asset 'Asset 2' is -1"),
        ({"lower": {"Asset 9": -1}}, "unknown asset"),
        ({"lower": [np.nan, 0]}, "a number"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(rn.InputError, match=message):
        rn.StressTest(chain(), Bounded("l1", **limits))


CAP = pd.Series({"Asset 4": 0.5, "Asset 3": 0.5, "Asset 2": 0.5, "Asset 1": 0.05})


@pytest.mark.parametrize(
    "floor",
    [
        lambda d: d >= -CAP,
        lambda d: -CAP <= d,  # noqa: SIM300
        lambda d: -d <= CAP,
        lambda d: d + CAP >= 0,
        lambda d: CAP + d >= 0,
        lambda d: d / CAP >= -1,
        lambda d: d["Asset 1"] >= -0.05,
        lambda d: d[["Asset 1"]] >= -0.05,
        lambda d: d @ (CAP < 0.1).astype(float) >= -0.05,
        lambda d: (CAP < 0.1).astype(float) @ d >= -0.05,
        lambda d: d[CAP < 0.1] >= -0.05,
        lambda d: d >= -pd.Series([0.05, 0.5, 0.5, 0.5]),
    ],
)
def test_a_series_that_meets_delta_is_aligned_by_name(floor):
    shocks = Custom(lambda d, eps: [cp.norm1(d) <= eps, floor(d)])
    case = rn.StressTest(rn.examples.eight_banks(), shocks).worst_case(0.5)
    assert (case.loss, case.exact) == (approx(154.36, abs=5e-3), True)


def test_unknown_names_in_a_custom_set_are_refused():
    for rule, message in [
        (lambda d, eps: [d["Aset 1"] >= -eps], "closest is 'Asset 1'"),
        (lambda d, eps: [d >= -CAP], "unknown asset, 'Asset 4'"),
        (lambda d, eps: [d >= -CAP[-1:]], "no entry for asset 'Asset 2'"),
    ]:
        with pytest.raises(rn.InputError, match=message):
            rn.StressTest(chain(), Custom(rule))


@given(seeds, st.sampled_from(["l1", "linf", "l2"]), st.booleans())
def test_a_baseline_is_the_shocked_network_with_whole_shocks(seed, norm, as_model):
    net = random_network(seed, assets=2)
    reach = min(rn.StressTest(net, "linf").insolvency_margin().value, 3)
    baseline = np.random.default_rng(seed).uniform(-0.6, 0.6, 2) * reach
    model = rn.problems.ClearingProblem(net) if as_model else None
    test = rn.StressTest(net, norm, baseline=baseline, model=model)
    moved = rn.StressTest(net, norm).with_net_external(net.net_external + net.holdings @ baseline)
    for kind in ("default_margin", "insolvency_margin"):
        assert getattr(test, kind)().value == approx(getattr(moved, kind)().value, abs=1e-9)
    eps = 0.7 * min(moved.insolvency_margin().value, 3)
    case, curve = test.worst_case(eps), test.loss_curve(eps)
    assert case.loss == approx(moved.worst_case(eps).loss, rel=2e-6, abs=1e-9)
    assert net.clear(case.shock).loss == approx(case.loss, abs=1e-9)
    assert net.clear(curve.shock(eps)).loss == approx(curve(eps), rel=2e-3, abs=1e-9)
    assert test.cross_check(eps).ok
    assert net.clear(test.worst_case(eps, "dual").shock).loss == approx(case.loss, abs=1e-9)
    samples = test.sample_losses([eps], 5)
    assert reference.losses(net, samples.shocks) == approx(
        samples.losses.iloc[0].to_numpy(), abs=1e-8
    )
    best = test.allocate_buffers(0.5, eps=eps).value
    assert best == approx(moved.allocate_buffers(0.5, eps=eps).value, rel=1e-5, abs=1e-7)


def test_a_baseline_on_the_eba_data(eba):
    baseline = {"corporate credit": -0.03, "retail credit": -0.02, "equities": -0.2}
    test = rn.StressTest(eba, "l1", baseline=baseline)
    assert test.default_margin().value == approx(0.003082885626, rel=1e-9)
    case = test.worst_case(0.03)
    assert case.loss == approx(3503.590045, rel=1e-9)
    assert dict(case.shock[case.shock != 0]) == approx(baseline | {"retail credit": -0.05})
    assert test.loss_curve(0.03).segments[-1].asset == "retail credit"
    assert case.attribution().assets.sum() == approx(case.loss)
