"""The geometry of the shock sets, against points that are drawn from their definitions."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from networks import random_network, seeds
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog, nnls

import robustnet as rn
from robustnet.shocks import Ball, Bounded, Budget, Custom, Ellipsoid, Factors
from robustnet.shocks.from_rows import recognition
from robustnet.shocks.from_rows.oracle import Oracle
from robustnet.shocks.from_rows.region import CustomRegion
from robustnet.shocks.from_rows.written_norms import as_ball, as_capped_ball
from robustnet.shocks.growing import GrowingGeometry
from robustnet.shocks.regions.base import Box, Region
from robustnet.shocks.regions.capped import Capped
from robustnet.shocks.regions.cones import Cone
from robustnet.shocks.regions.cuts import Cut
from robustnet.shocks.regions.norms import Polytope, RoundBall, ball
from robustnet.shocks.rising import last_within
from robustnet.shocks.sizes import size_of

POWERS = (1.001, 1.5, 2, 3, 50)
BUDGETS = (1, 1.5, 2, 2.7, np.inf)
INSIDE = 1 + 1e-12


class Shape(NamedTuple):
    """A region, and its gauge by the definition: infinite for a forbidden move."""

    region: Region
    gauge: Callable

    def onto_edge(self, points):
        clipped = np.clip(points, self.region.low, self.region.high)
        return clipped / np.maximum(self.gauge(clipped), 1e-9)[:, None]

    def points(self, random, count):
        """Most lie on the edge, and many on a face of the box or of an orthant."""
        drawn = random.normal(size=(count, len(self.region.low)))
        drawn *= random.choice([0, 1, 1, 9], drawn.shape)
        return self.onto_edge(drawn) * np.minimum(random.uniform(0, 4, (count, 1)), 1)


def parts(points, low, high):
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(points == 0, 0, np.abs(points / np.where(points > 0, high, low)))


def shapes(random, powers=POWERS, budgets=BUDGETS, with_caps=True):
    """Two of these kinds, with uneven ends of which some are 0. Each comes with caps too."""
    kinds = [(p, 1) for p in powers] + [(1, budget) for budget in budgets]
    for p, budget in random.choice(kinds, 2, replace=False):
        count = random.integers(1, 5)
        low, high = random.choice([0, 0.3, 1, 1, 2], (2, count)) * [[-1], [1]]
        region = Polytope(low, high, budget) if p == 1 else RoundBall(low, high, p)

        def gauge(points, low=low, high=high, p=p, budget=budget):
            u = parts(points, low, high)
            with np.errstate(invalid="ignore"):
                return np.fmax(u.max(axis=1), np.linalg.norm(u, p, axis=1) / budget)

        yield Shape(region, gauge)
        if with_caps:
            lower, upper = random.choice([0, 0.2, 0.25, 0.6, np.inf], (2, count)) * [[-1], [1]]

            def capped(points, gauge=gauge, lower=lower, upper=upper):
                return np.maximum(gauge(points), parts(points, lower, upper).max(axis=1))

            yield Shape(Capped.of(region, lower, upper), capped)


def random_gains(random, rows, region):
    shape = rows, len(region.low)
    return random.normal(size=shape) * random.choice([0, 1e-3, 1, 1, 1], shape)


def random_exposure(random, region):
    """Each coordinate is held long, short, both ways or not at all."""
    count = len(region.low)
    held = random.normal(size=(5, count))
    ways = [np.abs(held), -np.abs(held), held, 0 * held]
    return np.choose(random.choice(4, count, p=[0.3, 0.2, 0.4, 0.1]), ways)


def random_boxes(random, region, count):
    ends = random.uniform(region.low, region.high, (2, count, len(region.low)))
    ends = np.clip(ends * random.choice([0, 0.5, 1, 9], ends.shape), region.low, region.high)
    return Box(ends.min(axis=0), ends.max(axis=0))


def points_in(boxes, shape, random):
    """As (box, point, coordinate), with whether each lies in the region."""
    shares = np.clip(random.uniform(-0.3, 1.3, (1, 200, boxes.low.shape[1])), 0, 1)
    points = (1 - shares) * boxes.low[:, None] + shares * boxes.high[:, None]
    points = np.clip(points, boxes.low[:, None], boxes.high[:, None])
    is_inside = shape.gauge(points.reshape(-1, points.shape[2])) <= 1
    return points, is_inside.reshape(points.shape[:2])


def a_mix_dominates(corners, point, exposure):
    banks = len(exposure)
    terms = np.block(
        [[exposure @ corners.T, np.eye(banks)], [np.ones(len(corners)), np.zeros(banks)]]
    )
    return nnls(terms, np.append(exposure @ point, 1))[1] < 1e-9


def assets(count):
    return pd.Index([f"Asset {place + 1}" for place in range(count)], name="asset")


def lone_debtors(worths, holdings):
    """Each of these banks owes 10 to one more."""
    debts = np.zeros((len(worths) + 1,) * 2)
    debts[:-1, -1] = 10
    return rn.Network.from_equity(debts, [*worths, 1], np.pad(holdings, ((0, 1), (0, 0))))


@given(seeds)
def test_every_point_that_a_region_gives_lies_in_it(seed):
    random = np.random.default_rng(seed)
    for region, gauge in shapes(random):
        anywhere = 2 * random_gains(random, 20, region)
        nearby = region.retreat(anywhere[0]).point[None]
        for points in (region.extreme(anywhere), region.pull_inside(anywhere), nearby):
            assert (gauge(points) <= INSIDE).all()
        edge = region.boundary(anywhere)
        assert gauge(edge[edge.any(axis=1)]) == approx(1)


@pytest.mark.parametrize("seed", range(2))
def test_the_rows_of_a_region_allow_just_its_points(seed):
    random = np.random.default_rng(seed)
    for region, gauge in shapes(random, [2], [1, 1.5]):
        direction = random.uniform(region.low, region.high)
        times = cp.Variable(bounds=[0, 1e3])
        longest = cp.Problem(cp.Maximize(times), region.constraints(times * direction))
        expected = 1 / max(gauge(direction[None])[0], 1e-3)
        assert longest.solve(solver=cp.CLARABEL) == approx(expected, rel=1e-6)


@given(seeds)
def test_budgets_and_ellipsoids_have_the_supports_of_their_definitions(seed):
    random = np.random.default_rng(seed)
    gain = random.normal(size=4)
    k = random.uniform(0.1, 5)
    by_definition = -linprog(-np.abs(gain), np.ones((1, 4)), [k], bounds=(0, 1)).fun
    root = random.normal(size=(4, random.integers(1, 6))) * 10 ** random.uniform(-4, 0, (4, 1))
    deviation = np.linalg.norm(gain @ root)
    for shocks, expected in ((Budget(k), by_definition), (Ellipsoid(root @ root.T), deviation)):
        geometry = shocks.bind(assets(4))
        assert geometry.support(gain[None] @ geometry.loadings, 2.0)[0] == approx(2 * expected)


@given(seeds)
def test_no_point_gains_more_than_the_extreme_one(seed):
    random = np.random.default_rng(seed)
    for shape in shapes(random):
        gains = random_gains(random, 6, shape.region)
        best = shape.region.extreme(gains)
        supports = shape.region.support(gains)
        assert (shape.gauge(best) <= INSIDE).all()
        assert (gains * best).sum(axis=1) == approx(supports)
        around = np.repeat(best, 40, axis=0)
        around = shape.onto_edge(around + 0.01 * random.normal(size=around.shape))
        rivals = np.vstack([shape.points(random, 200), around])
        assert ((rivals @ gains.T).max(axis=0) <= supports + 1e-12).all()


@given(seeds)
def test_a_sparse_support_is_the_dense_one(seed):
    random = np.random.default_rng(seed)
    for region, _ in shapes(random, with_caps=False):
        gains = random_gains(random, 12, region) * (random.random((12, 1)) < 0.8)
        assert region.support(sparse.csr_array(gains)) == approx(region.support(gains))


def test_a_ball_near_l1_spends_what_a_cap_leaves():
    p = 1.001
    test = rn.StressTest(lone_debtors([0.1], [[1, 0.4]]), Bounded(Ball(p), lower=[-0.3, -9]))
    assert test.worst_case(1).loss == approx(0.3 + 0.4 * (1 - 0.3**p) ** (1 / p) - 0.1)


@given(seeds)
def test_the_harmful_side_holds_a_point_that_dominates(seed):
    random = np.random.default_rng(seed)
    for shape in shapes(random):
        exposure = random_exposure(random, shape.region)
        side = shape.region.adverse(exposure)
        points = shape.points(random, 50)
        kept = np.clip(points, side.low, side.high)
        assert (side.gauge(kept) <= INSIDE).all()
        assert (kept @ exposure.T <= points @ exposure.T + 1e-12).all()
        assert (shape.gauge(side.extreme(random_gains(random, 9, side))) <= INSIDE).all()
        only_hurt = np.setdiff1d(side.moving, side.two_sided)
        assert (exposure[:, only_hurt] * (side.low + side.high)[only_hurt] <= 0).all()


@given(seeds)
def test_mixes_of_the_vertices_dominate(seed):
    random = np.random.default_rng(seed)
    for shape in shapes(random, powers=[]):
        exposure = random_exposure(random, shape.region)
        side = shape.region.adverse(exposure)
        lists = [side.vertices(999)]
        if side.sparse_vertices() is not None:
            lists.append(side.sparse_vertices().toarray())
        for vertices in lists:
            assert (shape.gauge(vertices) <= INSIDE).all()
            assert all(
                a_mix_dominates(vertices, each, exposure) for each in shape.points(random, 8)
            )


@given(seeds)
def test_some_cell_of_the_cover_dominates(seed):
    random = np.random.default_rng(seed)
    for shape in shapes(random, [2], [1, 1.5, np.inf]):
        exposure = random_exposure(random, shape.region)
        side = shape.region.adverse(exposure)
        cells = side.cover()
        simplex = shape.region.enclosing_simplex()
        both_ways = np.vstack([np.eye(len(side.low)), -np.eye(len(side.low))])
        assert len(cells) == side.cells_in_cover()
        for point in shape.points(random, 4):
            assert any(a_mix_dominates(cell, point, exposure) for cell in cells)
            assert a_mix_dominates(simplex, point, both_ways)


@given(seeds)
def test_a_trimmed_box_keeps_its_points_of_the_region(seed):
    random = np.random.default_rng(seed)
    for shape in shapes(random):
        boxes = random_boxes(random, shape.region, 8)
        points, is_inside = points_in(boxes, shape, random)
        low, high = shape.region.trimmed(boxes.low, boxes.high)
        is_kept = (low[:, None] - 1e-12 <= points) & (points <= high[:, None] + 1e-12)
        assert is_kept[is_inside].all()


@given(seeds)
def test_no_point_of_a_box_gains_more_than_its_bound(seed):
    random = np.random.default_rng(seed)
    for shape in shapes(random, POWERS, [1, 2.7]):
        region = shape.region
        boxes = random_boxes(random, region, 6)
        points, is_inside = points_in(boxes, shape, random)
        for_each = random_gains(random, 18, region).reshape(6, 3, -1)
        gains = for_each[:1] if random.random() < 0.5 else for_each
        bounds = region.support_in_boxes(gains, boxes.low, boxes.high)
        excess = points @ gains.transpose(0, 2, 1) - bounds[:, None]
        assert (excess[is_inside] <= 1e-12).all()


@pytest.mark.parametrize("p", [2, 3, 10])
def test_a_box_that_only_touches_the_ball_keeps_its_point(p):
    """Rounding puts some of these points a hair outside, which must not be magnified."""
    region = ball(np.ones(3), p)
    points = region.boundary(np.random.default_rng(0).random((200, 3)))
    bounds = region.support_in_boxes(np.ones((1, 1, 3)), *touching(points))
    assert (bounds[:-1, 0] >= points.sum(axis=1) - 1e-12).all()
    halves = points * [1, 1, 0.5]
    assert (region.trimmed(halves, points).high >= points - 1e-12).all()


def touching(points):
    """A box beyond each point, and a thin one in which the best multiplier takes many steps."""
    low = np.vstack([points, [0.9, 0, 0]])
    return Box(low, np.ones(low.shape))


@given(seeds)
def test_a_cone_answers_for_every_size_in_it(seed):
    random = np.random.default_rng(seed)
    for shape in shapes(random, [2], [1, 1.5, np.inf], with_caps=False):
        start = random.choice([0, 0.7])
        exposure = random_exposure(random, shape.region)
        cone = Cone(shape.region, start, 2.0)
        t = random.choice([0, 0.4, 2], (100, 1))
        points = np.hstack([(start + t) * shape.points(random, 100), t])
        gains = random_gains(random, 9, cone)
        assert (points @ gains.T <= cone.support(gains) + 1e-12).all()
        for found in (cone.extreme(gains), cone.pull_inside(3 * gains), cone.boundary(gains)):
            assert (shape.gauge(found[:, :-1]) <= start + found[:, -1] + 1e-12).all()
            assert ((found[:, -1] >= 0) & (found[:, -1] <= 2 * INSIDE)).all()
        cells = Cone(shape.region.adverse(exposure), start, 2.0).cover()
        last = np.eye(len(cone.low))[-1]
        at_same_t = np.vstack([np.pad(exposure, ((0, 0), (0, 1))), last, -last])
        for point in points[:4]:
            assert any(a_mix_dominates(cell, point, at_same_t) for cell in cells)


@pytest.mark.parametrize("seed", range(2))
def test_a_solvers_support_is_that_of_the_closed_form(seed):
    random = np.random.default_rng(seed)
    for shape in shapes(random, [2], [1.5]):
        plain = shape.region
        oracle = Oracle(lambda f, eps, plain=plain: plain.constraints(f), len(plain.low), 1.0)
        custom = CustomRegion(oracle, 1.0, *oracle.ends)
        gains = random_gains(random, 3, plain)
        assert custom.support(gains) == approx(plain.support(gains), abs=1e-7)
        assert (custom.support(gains) >= plain.support(gains) - 1e-9).all()
        boxes = random_boxes(random, plain, 2)
        points, is_inside = points_in(boxes, shape, random)
        bounds = custom.support_in_boxes(gains[None], boxes.low, boxes.high)
        assert ((points @ gains.T - bounds[:, None])[is_inside] <= 1e-8).all()
        assert (custom.trimmed(*boxes).high >= boxes.low)[is_inside.any(axis=1)].all()


@given(seeds)
def test_the_best_under_a_cut_is_that_of_a_linear_program(seed):
    random = np.random.default_rng(seed)
    box = Box(*np.sort(random.normal(size=(2, 4)), axis=0))
    gain, normal = random.normal(size=(2, 4)) * (random.random((2, 4)) < 0.8)
    cut = Cut(normal, normal @ random.uniform(box.low, box.high))
    best = -linprog(-gain, [normal], [cut.limit], bounds=np.transpose(box)).fun
    assert cut.support(gain[None], box)[0] == approx(best)


@given(seeds)
def test_a_written_norm_is_read_as_the_same_set(seed):
    random = np.random.default_rng(seed)
    square = random.normal(size=(3, 3)) + 3 * np.eye(3)
    tall = random.normal(size=(5, 3))
    stacked = np.vstack([np.diag(random.normal(size=3)), np.diag(random.normal(size=3))])
    p = random.choice([1, 1.5, 2, np.inf])
    lefts = [
        lambda d: cp.norm(square @ d, p),
        lambda d: cp.norm(stacked @ d, p),
        lambda d: cp.sum_squares(tall @ d),
        lambda d: cp.sum(cp.square(tall @ d)),
        lambda d: cp.quad_over_lin(square @ d, 0.3),
        lambda d: cp.quad_form(square @ d, tall.T @ tall),
    ]
    left = lefts[random.integers(len(lefts))]
    region, root = as_ball(Oracle(lambda d, eps: [left(d) <= eps], 3, 2.0))
    for point in region.boundary(random.normal(size=(3, 3))):
        assert left(cp.Constant(root @ point)).value == approx(2)

    floors = random.random(3)
    rows = Oracle(lambda d, eps: [lefts[1](d) <= eps, -2 * d <= floors], 3, 2.0)
    for point in as_capped_ball(rows).boundary(random.normal(size=(3, 3))):
        assert max(lefts[1](point).value / 2, *(-2 * point / floors)) == approx(1)


@pytest.mark.filterwarnings("ignore:pnorm")
def test_a_high_power_in_small_units_does_not_overflow():
    shocks = Custom(lambda d, eps: [cp.norm(1e4 * d, 100) <= eps])
    margin = rn.StressTest(lone_debtors([1], [[1e4, 1e4]]), shocks).default_margin()
    assert margin.value == approx(2**-0.99)


@pytest.mark.parametrize("seed", range(3))
def test_only_a_budget_is_proven_to_be_one(seed):
    """The proof is asked directly, since the probes would refuse most of these before it."""
    random = np.random.default_rng(seed)
    radii = random.uniform(0.5, 2, 3)
    budget = Polytope(-radii, radii, 1.5)
    normal = random.normal(size=3)
    support = budget.support(normal[None])[0]

    def is_proven(rule, guess=budget):
        region = CustomRegion(Oracle(rule, 3, 1.0), 1.0, -radii, radii)
        return recognition._stands_for(guess, region)

    def rows(d, total=1.5):
        return [cp.abs(d) <= radii, cp.norm1(d / radii) <= total]

    assert is_proven(lambda d, eps: [*rows(d), normal @ d <= 1.001 * support])
    assert not is_proven(lambda d, eps: [*rows(d), normal @ d <= 0.999 * support])
    assert not is_proven(lambda d, eps: rows(d, 1.501))
    falls = Polytope(-radii, 0 * radii, 1.5)
    assert is_proven(lambda d, eps: [*rows(d), cp.sum(d) <= 0.1], falls)


@pytest.mark.parametrize(
    ("shocks", "scales", "blends"),
    [
        (Bounded("l2", upper=0), True, True),
        (Bounded("l1", lower=-1.5), False, True),
        (Custom(lambda d, eps: [cp.sum_squares(d) <= eps**2]), True, True),
        (Custom(lambda d, eps: [cp.sum_squares(d) <= eps]), False, True),
        (Bounded(Custom(lambda d, eps: [cp.norm1(d) <= eps**2]), upper=0), False, False),
    ],
)
def test_a_set_scales_and_blends_where_it_says_so(shocks, scales, blends):
    geometry = shocks.bind(assets(2))
    gains = np.random.default_rng(0).normal(size=(9, 2))
    first, middle, last = (geometry.support(gains, eps) for eps in (1.0, 2.0, 3.0))
    assert (geometry.scales, geometry.blends) == (scales, blends)
    assert np.allclose(last, 3 * first) == scales
    assert (middle >= (first + last) / 2 - 1e-12).all() == blends


@given(seeds)
def test_the_first_default_comes_at_the_least_reach(seed):
    net = random_network(seed, assets=3, shorts=True)
    random = np.random.default_rng(seed)
    holdings = net.holdings.to_numpy()
    worths = np.maximum(net.equity.to_numpy(), 0.0)
    geometry = [Ball(1.5), Budget(2), Bounded("l2", -1, 0.3)][seed % 3].bind(net.assets)
    first = geometry.first_reach(-holdings, worths)
    inside = geometry.at(min(first.eps, 1e3)).boundary(random.normal(size=(500, 3)))
    assert (worths + inside @ holdings.T >= -1e-8).all()
    for bank in first.rows[:1]:
        beyond = geometry.at(first.eps * 1.001 + 1e-6).extreme(-holdings[[bank]])[0]
        assert worths[bank] + holdings[bank] @ beyond < 0


class Staircase:
    """A non-decreasing function with slopes, rests and jumps, and the last size within a level."""

    def __init__(self, random):
        self.sizes = np.cumsum(
            np.append(0, random.choice([1e-14, 0.4, 1, 3], 6, p=[0.4, *[0.2] * 3]))
        )
        self.sizes[1:] += 0.1
        self.values = np.cumsum(np.append(0, random.choice([0, 0.5, 1], 6)))

    def __call__(self, eps):
        return np.interp(eps, self.sizes, self.values) + max(eps - self.sizes[-1], 0)

    def last_within(self, level):
        if level >= self.values[-1]:
            return self.sizes[-1] + level - self.values[-1]
        above = np.searchsorted(self.values, level, side="right")
        return np.interp(level, self.values[above - 1 :][:2], self.sizes[above - 1 :][:2])


@given(seeds)
def test_the_last_size_within_a_level_is_the_end_of_any_rest(seed):
    random = np.random.default_rng(seed)
    rising = Staircase(random)
    for level in (0.5, 1, 1.2, 1.5, 9):
        cheap = random.uniform(0, 9, random.integers(3))
        assert last_within(rising, level, cheap=cheap) == approx(rising.last_within(level))


@given(seeds)
def test_the_first_reach_of_a_set_that_rests_and_jumps(seed):
    random = np.random.default_rng(seed)
    radii = [Staircase(random) for _ in range(4)]
    levels = random.choice([0.5, 0.8, 0.9, 1.4], 4)

    class Growing(GrowingGeometry):
        def build(self, eps):
            return ball(np.array([radius(eps) for radius in radii]), np.inf)

    first = Growing(False, None, None).first_reach(np.eye(4), levels)
    assert first.eps == approx(min(map(Staircase.last_within, radii, levels)))


def test_a_jump_of_one_price_does_not_hide_an_earlier_default():
    def rule(d, eps):
        radii = np.array([1.5 if float(eps) >= 2 else 0.1, min(float(eps), 2)])
        return [d <= radii, d >= -radii]

    margin = rn.StressTest(lone_debtors([1, 1.5], np.eye(2)), Custom(rule)).default_margin()
    assert (margin.value, margin.banks) == (approx(1.5), ("Bank 2",))


def test_a_factor_that_moves_no_price_may_still_have_to_move():
    together = Custom(lambda f, eps: [cp.abs(f) <= eps, f[0] == 0.5 * f[1]])
    geometry = Factors(np.diag([1.0, 0.0]), together).bind(assets(2))
    assert size_of(geometry, np.array([-0.5, 0.0])) == approx(1)
