"""Holdings that stay sparse give the answers of dense ones, and are never made dense on the way."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse

import robustnet as rn
from robustnet import matrices
from robustnet.network import arrays_of


def held(seed, banks=14, assets=30, short=0.0):
    random = np.random.default_rng(seed)
    amounts = random.uniform(20, 400, 2 * banks) * np.where(random.random(2 * banks) < short, -1, 1)
    places = np.repeat(np.arange(banks), 2), random.integers(assets - 1, size=2 * banks)
    return sparse.coo_array((amounts, places), shape=(banks, assets))


@pytest.fixture
def pair(monkeypatch):
    monkeypatch.setattr(matrices, "MOST_DENSE", 0)

    def make(seed, short=0.0):
        base, holdings = rn.examples.random_sparse(14, 1, seed), held(seed, short=short)
        nets = [
            rn.Network(base.liabilities, base.net_external, each)
            for each in (holdings, holdings.toarray())
        ]
        assert [sparse.issparse(arrays_of(each).positions) for each in nets] == [True, False]
        return nets

    return make


@pytest.mark.parametrize("short", [0.0, 0.3])
@pytest.mark.parametrize(
    "shocks",
    [
        "l1",
        "linf",
        "l2",
        rn.shocks.Budget(2),
        rn.shocks.Ball(1, np.linspace(0, 2, 30)),
        rn.shocks.Bounded("l1", upper=0),
    ],
    ids=repr,
)
def test_margins_and_worst_cases_are_those_of_dense_holdings(pair, monkeypatch, shocks, short):
    ours, theirs = (
        rn.StressTest(net, shocks, baseline={"Asset 2": -0.01}) for net in pair(1, short)
    )
    ours.default_margin()
    monkeypatch.undo()  # The few banks at risk may be dense, as they are in a large network.
    assert ours.default_margin().value == approx(theirs.default_margin().value)
    assert ours.bank_margins().to_dict() == approx(theirs.bank_margins().to_dict())
    margin, found = theirs.insolvency_margin(), ours.insolvency_margin()
    assert (found.value, found.uniform_bound) == approx((margin.value, margin.uniform_bound))
    for eps in (0.9 * margin.value, 1.3 * margin.value):
        case, expected = ours.worst_case(eps), theirs.worst_case(eps)
        assert case.exact and case.loss == approx(expected.loss, rel=2e-6)
        assert theirs.network.clear(case.shock).loss == approx(case.clearing.loss)
        assert case.attribution().assets.sum() == approx(case.loss)


@pytest.mark.parametrize("shocks", ["l1", "l2", "linf"])
def test_bounds_hold_where_even_the_banks_at_risk_stay_sparse(pair, shocks):
    ours, theirs = (rn.StressTest(net, shocks) for net in pair(1, short=0.3))
    eps = 1.3 * theirs.insolvency_margin().value
    case, worst = ours.worst_case(eps, time_limit=0.5), theirs.worst_case(eps)
    assert (
        0.5 * worst.loss < case.loss <= worst.upper_bound and worst.loss <= case.upper_bound + 1e-9
    )


def test_every_other_analysis_works_too(pair):
    def answers(net):
        test = rn.StressTest(net, "l1")
        eps = 0.9 * test.insolvency_margin().value
        return [
            test.loss_curve()(eps),
            test.reverse(test.worst_case(eps).loss).eps,
            test.cross_check(eps).dual,
            test.allocate_buffers(10, eps=eps).value,
            test.worst_links(eps, time_limit=0.5).lower_bound,
            test.sample_losses([eps], 20).mean.iloc[0],
            rn.StressTest(net, "linf", model=rn.models.Cascade(0.4)).worst_case(eps / 3).loss,
            net.without_bank("Bank 2").centrally_cleared(0.5, 9).clear(np.full(30, -0.3)).loss,
            pickle.loads(pickle.dumps(net)).holdings.to_numpy().sum(),
        ]

    ours, theirs = map(answers, pair(2))
    assert ours == approx(theirs, rel=1e-5)


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_they_are_written_as_a_list_and_read_back(pair, tmp_path, name):
    net = pair(3, short=0.3)[0]
    net.write(tmp_path / name)
    back = rn.read_network(tmp_path / name)
    assert sparse.issparse(arrays_of(back).positions)
    pd.testing.assert_frame_equal(back.holdings, net.holdings)


def test_a_sparse_frame_is_aligned_by_name_and_bad_entries_are_named(pair):
    net = pair(4)[1]
    frame = net.holdings.astype(pd.SparseDtype(float, 0.0)).iloc[::-1, ::-1]
    same = rn.Network(net.liabilities, net.net_external, frame, assets=net.assets)
    assert sparse.issparse(arrays_of(same).positions)
    pd.testing.assert_frame_equal(same.holdings, net.holdings)
    wrong = sparse.coo_array(([np.inf], ([2], [4])), shape=(14, 30))
    with pytest.raises(rn.InputError, match="bank 'Bank 3' and asset 'Asset 5' is inf"):
        rn.Network(net.liabilities, net.net_external, wrong)
    with pytest.raises(rn.InputError, match=r"\(14, 30\), but has shape \(13, 30\)"):
        rn.Network(net.liabilities, net.net_external, held(0, banks=13))


def test_a_long_list_never_becomes_a_table_of_banks_by_assets():
    count = 3000
    base, entries = rn.examples.random_sparse(count, 1), held(5, count, count + 1)
    names, debts = np.array(base.banks), base.liabilities.tocoo()
    tables = {
        "banks": base.net_external.reset_index(),
        "liabilities": pd.DataFrame(
            {"debtor": names[debts.row], "creditor": names[debts.col], "amount": debts.data}
        ),
        "holdings": pd.DataFrame(
            {
                "bank": names[entries.row],
                "asset": [f"S{j}" for j in entries.col],
                "amount": entries.data,
            }
        ).drop_duplicates(["bank", "asset"]),
    }
    tracemalloc.start()
    net = rn.read_network(**tables)
    for norm in ("l1", "linf"):
        test = rn.StressTest(net, norm)
        case = test.worst_case((test.default_margin().value + test.insolvency_margin().value) / 2)
        assert case.exact and case.clearing.defaulted
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * count * len(net.assets)
