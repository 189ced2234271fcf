"""No long factorisation runs in this process, where no time limit or Ctrl-C could stop it."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

import robustnet as rn
from robustnet.clearing import linear
from robustnet.progress import Deadline, OutOfTime

COUNT = 3000


def ring_with_shortcuts(tangled):
    """Each bank owes the next 10. The first `tangled` also owe two of their kind, at random."""
    random, banks = np.random.default_rng(0), np.arange(COUNT)
    debtors = np.concatenate([banks, banks[:tangled], banks[:tangled]])
    creditors = np.concatenate([np.roll(banks, -1), *(random.permutation(tangled) for _ in "ab")])
    links = debtors != creditors
    return sparse.csr_array((np.full(links.sum(), 10.0), (debtors[links], creditors[links])))


def nearly_closed(debts):
    return sparse.diags_array((1 - 1e-6) / debts.sum(axis=1)) @ debts


@pytest.fixture
def factorised(monkeypatch):
    """The size of each matrix that this process factorises."""
    sizes, splu = [], linear.splu
    monkeypatch.setattr(
        linear, "splu", lambda matrix: sizes.append(matrix.shape[0]) or splu(matrix)
    )
    return sizes


@pytest.mark.parametrize("model", [rn.models.EisenbergNoe(), rn.models.DefaultCosts(1, 1)])
def test_a_tangled_closed_group_is_cleared_without_factors(model, factorised):
    debts, ones = ring_with_shortcuts(COUNT), np.ones(COUNT)
    holdings = np.random.default_rng(1).uniform(0.5, 1.5, (COUNT, 1))
    net = rn.Network.from_balance_sheets(debts, ones, 0 * ones, holdings)
    fall = 0.999 / holdings.mean()
    paid, owed = net.clear([-fall], model=model).payments.to_numpy(), debts.sum(axis=1)

    means = 1 - fall * holdings[:, 0] + debts.T @ (paid / owed)
    assert paid == approx(np.clip(means, 0, owed), abs=1e-9)
    assert 0 < np.count_nonzero(paid == owed) < COUNT / 10
    assert max(factorised, default=0) < COUNT / 2


def test_a_ring_is_factorised_at_once(factorised):
    assert linear.solve(nearly_closed(ring_with_shortcuts(0)), np.ones(COUNT)) == approx(1e6)
    assert factorised == [COUNT]


def test_a_tangle_with_a_long_tail_is_factorised_in_another_process(factorised, monkeypatch):
    block = nearly_closed(ring_with_shortcuts(COUNT - 500))
    solution = np.random.default_rng(2).random(COUNT)
    right = solution - block @ solution
    assert linear.solve_if_quick(block, right) is None
    assert linear.solve(block, right) == approx(solution, abs=1e-7)
    assert not factorised

    monkeypatch.setattr(linear, "time_in_hand", lambda: Deadline(0))
    with pytest.raises(OutOfTime):
        linear.solve(block, right)
