import numpy as np
import pytest
import reference
from hypothesis import example, given
from hypothesis import strategies as st
from networks import cycle, random_network, random_weights, seeds, twins
from pytest import approx

import robustnet as rn
from robustnet.clearing.eisenberg_noe import trace
from robustnet.progress import NO_DEADLINE


@given(seeds, st.sampled_from(["l1", "linf"]))
def test_curve_matches_every_vertex_at_and_between_its_kinks(seed, norm):
    net = random_network(seed)
    weights, corners = random_weights(seed, net), reference.vertices(norm, len(net.assets))
    curve = rn.StressTest(net, norm, weights).loss_curve()
    assert curve.exact
    assert (np.diff(curve.slopes) > -1e-9).all()
    failing = set()
    for segment in curve.segments:
        middle = (segment.start + segment.end) / 2
        for eps in (segment.start, middle, segment.end * (1 - 1e-11)):
            assert curve(eps) == approx(
                reference.losses(net, eps * corners, weights).max(), abs=1e-8
            )
        assert reference.losses(net, middle * segment.direction, weights)[0] == approx(
            curve(middle), abs=1e-8
        )
        failing = (failing | set(segment.entering)) - set(segment.leaving)
        assert failing == set(segment.defaulted) == set(net.clear(curve.shock(middle)).defaulted)
        assert segment.end - segment.start > 1e-9 or len(curve.segments) == 1


@given(seeds)
@example(92155)  # The loss jumps up, and then falls along the ray.
def test_one_asset_is_exact_far_past_insolvency(seed):
    net = random_network(seed, assets=1)
    curve = rn.StressTest(net).loss_curve(12)
    assert curve.exact
    grid = np.linspace(0.0137, 11.99, 400)
    both = reference.losses(net, np.append(grid, -grid)[:, None]).reshape(2, -1).max(axis=0)
    assert (curve(grid) >= np.maximum.accumulate(both) - 1e-8).all()
    for eps in grid[::40]:
        assert abs(curve.shock(eps).iloc[0]) <= eps * (1 + 1e-12)
        assert net.clear(curve.shock(eps)).loss == approx(curve(eps), abs=1e-7)


@given(seeds)
def test_tracing_keeps_every_rise_fall_and_jump(seed):
    net = random_network(seed, assets=2, shorts=True)
    stressed, direction = rn.StressTest(net)._stressed, np.array([1.0, -1.0])
    line = stressed.trace(-6 * direction, direction, (0, 12), NO_DEADLINE).line
    grid = np.linspace(0.0137, 11.99, 200)
    assert line(grid) == approx(reference.losses(net, np.outer(grid - 6, direction)), abs=1e-8)


@pytest.mark.filterwarnings("ignore:The curve is open")
@pytest.mark.parametrize("seed", range(4))
def test_the_band_past_insolvency_holds_the_worst_case(seed):
    net = random_network(seed, banks=5, assets=2)
    test = rn.StressTest(net, "l1")
    curve = test.loss_curve(3 * test.insolvency_margin().value, time_limit=1)
    grid = np.linspace(0, curve.breakpoints[-1], 12)[1:] * 0.987
    assert (np.diff(curve(grid)) >= -1e-9).all()
    for case in test.worst_cases(grid):
        assert curve(case.eps) <= case.upper_bound + 1e-8
        assert case.loss <= curve.upper_bound(case.eps) + 1e-8
        clearing = net.clear(curve.shock(case.eps))
        assert clearing.loss == approx(curve(case.eps), abs=1e-7)
        assert clearing.external_loss == approx(curve.external_loss(case.eps))
        assert curve.shock(case.eps).abs().sum() <= case.eps * (1 + 1e-9)


def test_twins_past_insolvency_is_a_band():
    curve = rn.StressTest(twins(), "l1").loss_curve(3.5)
    assert list(curve([1, 1.75, 2.5, 3.25])) == approx([0.5, 1, 1.5, 2], abs=2e-3)
    assert not curve.exact and "NOT EXACT" in repr(curve)
    assert curve.upper_bound(1.2) == curve(1.2)


def test_a_jump_is_kept():
    curve = rn.StressTest(cycle([1, 3], [[1], [1]], amount=10)).loss_curve(3)
    assert curve.exact
    assert curve.breakpoints[:3] == approx([0, 1, 2])
    assert [curve(2), curve(2.000001)] == approx([1, 19], abs=1e-4)
    balanced = rn.StressTest(cycle([0, 0], [[1], [1]], amount=10)).loss_curve(1)
    assert [balanced(0), balanced(1e-6)] == [0, 20]


@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_rtol_merges_kinks_within_its_promise(rtol):
    test = rn.StressTest(rn.examples.random_sparse(300, 4), "l1")
    exact, merged = test.loss_curve(), test.loss_curve(rtol=rtol)
    grid = np.union1d(exact.breakpoints, merged.breakpoints)
    assert len(merged.kinks) < len(exact.kinks)
    assert merged.gap <= rtol
    assert (merged(grid) <= exact(grid) + 1e-7).all()
    assert (exact(grid) <= merged.upper_bound(grid) + 1e-7).all()
    assert (exact(grid) <= merged(grid) * (1 + rtol) + 1e-7).all()


def test_networks_too_large_to_trace_get_the_same_curve(monkeypatch):
    test = rn.StressTest(rn.examples.random_sparse(60, 3), "l1")
    traced = test.loss_curve()
    monkeypatch.setattr(trace, "MOST_BANKS", 0)
    closed_in = test.loss_curve()
    assert closed_in.exact
    assert closed_in.breakpoints == approx(traced.breakpoints)
    assert [each.defaulted for each in closed_in.segments] == [
        each.defaulted for each in traced.segments
    ]


def test_the_critical_asset_of_eight_banks_changes():
    test = rn.StressTest(rn.examples.eight_banks(), "l1")
    segments = test.loss_curve().segments[1:]
    assert len({each.asset for each in segments}) == 4
    assert any(each.leaving for each in segments)
    for each in segments:
        assert test.worst_case((each.start + each.end) / 2, "dual").shock.idxmin() == each.asset


def test_the_curve_refuses_sizes_beyond_its_end():
    with pytest.raises(rn.InputError, match="eps_max"):
        rn.StressTest(twins()).loss_curve()(2)


def test_the_band_past_insolvency_is_narrow_and_holds_every_worst_case():
    test = rn.StressTest(rn.examples.random_sparse(40, 4), "l1")
    end = 2.5 * test.insolvency_margin().value
    curve, grid = test.loss_curve(end, rtol=0.005), np.linspace(0.41, 1, 23) * end
    losses = np.array([case.loss for case in test.worst_cases(grid)])
    assert curve.gap <= 0.005
    assert (curve(grid) <= losses * (1 + 1e-6)).all()
    assert (losses <= curve.upper_bound(grid) * (1 + 1e-12)).all()
