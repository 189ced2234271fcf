"""What a dual promises beside its value: signs, Parameters, sparsity, copies and refusals."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from checks import assert_strong_duality, optimum
from numpy.testing import assert_allclose
from pytest import approx
from scipy import sparse
from textbook import clearing_with, diet, lasso

import robustnet as rn
from robustnet.duality import dual_of

TARGET = np.array([3.0, -1.0, 2.0])


def nearest(x, *rows):
    return cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET)), list(rows))


@pytest.mark.parametrize("is_maximised", [False, True])
@pytest.mark.parametrize(
    "row_on",
    [
        lambda x: x <= 1,
        lambda x: x >= 0,
        lambda x: x >= 0.5,
        lambda x: cp.sum(x) == 1,
        lambda x: cp.Constant(1) == cp.sum(x),
        lambda x: cp.NonNeg(1 - x),
        lambda x: cp.Zero(x[0] - x[1]),
        lambda x: cp.norm(x) <= 1,
        lambda x: cp.vstack([x, 2 * x + 1]) <= 2,
        lambda x: cp.diag(x) + 1 >> 0,
    ],
)
def test_a_multiplier_is_the_dual_value_of_its_row(row_on, is_maximised):
    x = cp.Variable(3, "x")
    row, loss = row_on(x).set_label("row"), cp.sum_squares(x - TARGET)
    problem = cp.Problem(cp.Maximize(-loss) if is_maximised else cp.Minimize(loss), [row])
    dual = dual_of(problem)
    assert dual.solve() == approx(optimum(problem), rel=1e-6)
    assert np.abs(row.dual_value).max() > 0.1
    assert_allclose(dual.multipliers["row"].value, row.dual_value, atol=1e-3)
    assert_allclose(dual.rows["x"].dual_value, x.value, atol=1e-3)


@pytest.mark.parametrize(
    "cone",
    [
        lambda x: cp.SOC(x[1], x[::2]),
        lambda x: cp.ExpCone(x[0], x[2], x[1]),
        lambda x: cp.PowCone3D(x[0], x[1], x[2], 0.3),
    ],
)
def test_a_cone_has_a_multiplier_for_each_part(cone):
    row = cone(x := cp.Variable(3, "x"))
    dual = assert_strong_duality(problem := nearest(x, row))
    optimum(problem)
    for ours, theirs in zip(dual.multipliers["constraints[0]"].value, row.dual_value, strict=True):
        assert_allclose(np.ravel(ours), np.ravel(theirs), atol=1e-3)


@pytest.mark.parametrize(
    "attributes",
    [
        {"nonpos": True},
        {"bounds": [0, 1]},
        {"bounds": [np.array([-np.inf, 0, 1]), np.array([1, np.inf, 1.5])]},
        {"bounds": [cp.Parameter(value=0.5), cp.Parameter(3, value=np.ones(3))]},
    ],
)
def test_attributes_count_as_rows(attributes):
    dual = assert_strong_duality(nearest(cp.Variable(3, "x", **attributes)))
    assert "bounds of x" in dual.multipliers


def test_a_semidefinite_variable():
    costs = np.array([[2.0, 3], [-1, 1]])  # Only its symmetric part counts.
    x = cp.Variable((2, 2), "X", PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(costs @ x)), [cp.trace(x) == 1])
    assert assert_strong_duality(problem).solve() == approx((3 - np.sqrt(5)) / 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("atom", [cp.lambda_max, lambda u: cp.lambda_sum_largest(u, 2)])
def test_a_matrix_that_is_symmetric_but_for_rounding(atom, seed):
    start, basis = np.random.default_rng(seed).normal(size=(2, 4, 4))
    x = cp.Variable(2, "x")
    matrix = (
        start @ np.diag([1, 2, -3, 0.1]) @ start.T + basis @ cp.diag(cp.hstack([x, -x])) @ basis.T
    )
    assert_strong_duality(cp.Problem(cp.Minimize(atom(matrix)), [cp.abs(x) <= 5]))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("keepdims", [False, True])
def test_squared_norms_along_an_axis(axis, keepdims):
    x = cp.Variable((3, 2), "X")
    norms = cp.norm(cp.pos(x + 1), 2, axis, keepdims)
    weights = np.arange(1.0, norms.size + 1).reshape(norms.shape)
    loss = cp.sum(cp.multiply(weights, norms**2)) + cp.norm(x - TARGET[:, None], "fro")
    assert_strong_duality(cp.Problem(cp.Minimize(loss), [norms**2 <= weights / 99]))


def test_a_matrix_that_is_not_symmetric_is_made_so():
    x = cp.Variable(2, "x")
    matrix = cp.bmat([[1, x[0]], [x[1], 1]])
    problem = cp.Problem(cp.Minimize(cp.lambda_max(matrix)), [x[0] >= 2])
    assert assert_strong_duality(problem).solve() == approx(3)


def test_it_follows_the_parameters_and_compiles_once(compilations):
    clearing = clearing_with(fund=True)
    dual = dual_of(clearing.problem)
    assert set(map(id, dual.problem.parameters())) == set(map(id, clearing.problem.parameters()))
    assert dual.solve() == approx(5)
    compilations.clear()
    clearing.shock, clearing.weights = [-9, 0], [2, 1, 1]
    assert dual.solve() == approx(2 * 4 + 3)
    assert not compilations


def test_a_function_of_a_parameter_keeps_it_dpp():
    x, theta = cp.Variable(), cp.Parameter(value=2.0)
    dual = dual_of(cp.Problem(cp.Minimize(x), [x >= cp.square(theta)]))
    assert dual.problem.is_dpp() and dual.solve() == approx(4)
    theta.value = 3
    assert dual.solve() == approx(9)


def test_a_parameter_needs_a_value_only_to_solve():
    x, least = cp.Variable(), cp.Parameter(name="least")
    dual = dual_of(cp.Problem(cp.Minimize(x), [x >= least]))
    with pytest.raises(rn.InputError, match="least has no value"):
        dual.solve()
    least.value = 2
    assert dual.solve() == approx(2)


@pytest.mark.parametrize("kind", [cp.Constant, lambda value: cp.Parameter(3, "most", value)])
def test_an_infinite_limit_has_no_price(kind):
    x = cp.Variable(3, "x")
    dual = dual_of(nearest(x, (x <= kind(np.array([1, np.inf, np.inf]))).set_label("cap")))
    assert dual.solve() == approx(4)
    assert_allclose(dual.multipliers["cap"].value, [4, 0, 0], atol=1e-6)


def test_other_infinite_limits_need_another_dual():
    x, most = cp.Variable(3, "x"), cp.Parameter(3, "most", np.array([1, np.inf, 5]))
    dual = dual_of(nearest(x, x <= most))
    most.value = [2, np.inf, 0]
    assert dual.solve() == approx(5)
    for values in [2, 0, 0], [np.inf, np.inf, 0]:
        most.value = values
        with pytest.raises(rn.InputError, match=r"most .* derive the dual again"):
            dual.solve()


def test_no_problem_made_from_a_dual_overlooks_a_limit_that_became_finite():
    clearing, most = clearing_with(), cp.Parameter(3, "most", [np.inf, 9, 9])
    clearing.constraints.append(clearing.payments <= most)
    statement, parts = clearing.dual(), dual_of(clearing.problem).problem
    rebuilt = cp.Problem(parts.objective, parts.constraints)
    assert statement.solve() == approx(13) and rebuilt.solve() == approx(13)
    most.value = [1, 9, 9]
    for stale in statement, rebuilt:
        with pytest.raises(rn.InputError, match=r"most .* derive the dual again"):
            stale.solve()
    assert clearing.dual().solve() == approx(17)


def test_complex_numbers_are_split():
    z, target = cp.Variable(2, "z", complex=True), cp.Parameter(complex=True, value=3 + 4j)
    row = (cp.sum(z) == target).set_label("total")
    dual = dual_of(cp.Problem(cp.Minimize(cp.norm1(z)), [row]))
    assert list(dual.multipliers) == ["total", "Im total"] and set(dual.rows) == {"Re z", "Im z"}
    assert dual.solve() == approx(5)
    target.value = 5 - 12j
    assert dual.solve() == approx(13)
    assert "Re" in str(dual)


def test_a_hermitian_matrix():
    x, costs = cp.Variable((2, 2), "X", hermitian=True), np.array([[1, 2j], [-2j, 1]])
    rows = [x >> 0, cp.real(cp.trace(x)) == 1]
    assert dual_of(cp.Problem(cp.Minimize(cp.real(cp.trace(costs @ x))), rows)).solve() == approx(
        -1
    )


def test_sparse_data_stays_sparse():
    n = 100_000  # A dense matrix of this order would take 80 GB.
    x, matrix = cp.Variable(n, "x"), sparse.eye_array(n, format="csr")
    loss = cp.sum_squares(matrix @ x - 1) + cp.norm1(cp.diff(x)) + cp.max(cp.cumsum(x)[::2])
    dual = dual_of(cp.Problem(cp.Minimize(loss), [x[np.arange(0, n, 3)] <= 0]))
    matrices = [each for each in dual.problem.constants() if each.ndim == 2]
    assert matrices and all(sparse.issparse(each.value) for each in matrices)
    assert len(str(dual)) < 2000


def test_no_optimum():
    x = cp.Variable()
    infeasible = dual_of(cp.Problem(cp.Minimize(x), [x >= 2, x <= 1]))
    assert (infeasible.solve(), infeasible.problem.status) == (np.inf, cp.UNBOUNDED)
    unbounded = dual_of(cp.Problem(cp.Minimize(x), [x <= 1]))
    assert (unbounded.solve(), unbounded.problem.status) == (-np.inf, cp.INFEASIBLE)


@pytest.mark.parametrize(
    ("problem_in", "value"),
    [
        (lambda x: cp.Problem(cp.Minimize(cp.sum(x) + 3), [x >= 0]), 3),
        (lambda x: cp.Problem(cp.Minimize(cp.sum(x) - cp.sum(x))), 0),
        (lambda x: cp.Problem(cp.Minimize(0), [x >= 1]), 0),
        (lambda x: cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1, True]), 2),
        (lambda x: cp.Problem(cp.Maximize(cp.sum(x)), [x >= 0]), np.inf),
    ],
)
def test_a_problem_with_next_to_nothing_in_it(problem_in, value):
    dual = dual_of(problem_in(cp.Variable(2, "x")))
    assert dual.solve() == approx(value)
    assert str(dual)


def test_names_that_are_taken_lose_nothing():
    x, twin = cp.Variable(name="x"), cp.Variable(name="x")
    rows = [(x >= 1).set_label("least"), (twin >= 2).set_label("least")]
    dual = dual_of(cp.Problem(cp.Minimize(x + 3 * twin), [*rows, x + twin <= 9]))
    assert dual.solve() == approx(7)
    assert [dual.multipliers[name].value for name in ("least", "least (2)")] == [1, 3]
    assert {name: row.dual_value for name, row in dual.rows.items()} == {"x": 1, "x (2)": 2}


@pytest.mark.parametrize("problem_of", [diet, lasso])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda dual: pickle.loads(pickle.dumps(dual))])
def test_a_copy_solves_and_prints_alike(problem_of, copied):
    dual = dual_of(problem_of())
    value = dual.solve()
    twin = copied(dual)
    assert twin.solve() == approx(value) and str(twin) == str(dual)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (nearest(cp.Variable(3, "lots", integer=True)), "integer variables .* lots"),
        (nearest(cp.Variable(3, "chosen", boolean=True)), "integer variables .* chosen"),
        (nearest(x := cp.Variable(3), cp.FiniteSet(x, [0, 1]).set_label("menu")), "menu"),
        (nearest(x, (cp.norm(x) >= 1).set_label("far")), "not convex .* far"),
        (cp.Problem(cp.Maximize(cp.norm(x))), "not convex .* the objective"),
        (nearest(x, cp.PowCone3D(*x, cp.Parameter(name="share", value=0.3))), "Parameter share"),
        (cp.Minimize(0), "needs a cvxpy Problem, not Minimize"),
    ],
)
def test_refusals(problem, words):
    with pytest.raises(rn.InputError, match=words):
        dual_of(problem)
