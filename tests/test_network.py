"""What the front doors accept, and how they refuse the rest."""

import dataclasses
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference
from networks import chain
from pytest import approx
from scipy import sparse

import robustnet as rn

DEBTS = [[0, 1], [2, 0]]
AB = ["A", "B"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, np.nan], [1, 0]], [1, 1], None, AB), "bank 'A' and bank 'B' is nan"),
        ((sparse.csr_array([[0, np.inf], [1, 0]]), [1, 1], None, AB), "'A' owes 'B' inf"),
        (([[0, 1], [-2, 0]], [1, 1], None, AB), "'B' owes 'A' -2"),
        (([[0, 1], [0, 3]], [1, 1], None, AB), "'B' owes 'B' 3. A bank cannot owe itself"),
        (([[0, 1, 1], [0, 0, 1]], [1, 1]), r"shape \(2, 3\)"),
        (([[0, 1], [0]], [1, 1]), "differ in length"),
        (([[0, "x"], [1, 0]], [1, 1]), r"liabilities\[0, 1\] is 'x'"),
        (([[0, 1j], [1, 0]], [1, 1]), "not a real number"),
        ((DEBTS, [1, np.inf], None, AB), "net_external for bank 'B' is inf"),
        ((DEBTS, [1, None], None, AB), "net_external for bank 'B' is nan"),
        ((DEBTS, [1, 2, 3]), "one number for each bank"),
        ((DEBTS, [1, 1], [[1, 2], [3, np.nan]], AB), "bank 'B' and asset 'Asset 2' is nan"),
        ((DEBTS, [1, 1], [[1], [2], [3]]), "a row for each bank"),
        ((DEBTS, [1, 1], None, ["A", "A"]), "'A' is used twice"),
        ((DEBTS, [1, 1], None, ["A", " "]), "no usable name"),
        ((DEBTS, [1, 1], np.eye(2), AB, ["x", "x"]), "'x' is used twice"),
        ((DEBTS, [1, 1], np.eye(2), AB, ["x", "y"], [1, 0]), "prices for asset 'y' is 0"),
        ((DEBTS, [1, 1], np.eye(2), AB, ["x", "y"], {"x": 2}), "no entry for asset 'y'"),
        ((DEBTS, pd.Series([1, 1], ["A", "b"]), None, AB), "unknown bank, 'b'. The closest is 'B'"),
        ((DEBTS, pd.Series([1, 1]), None, AB), "unknown bank, 0"),
        ((pd.DataFrame(DEBTS, AB, ["A", "C"]), [1, 1]), "unknown bank, 'C'"),
        ((np.zeros((0, 0)), []), "at least one bank"),
    ],
)
def test_a_bad_network_names_the_entry(arguments, message):
    with pytest.raises(rn.InputError, match=message):
        rn.Network(*arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda test: test.worst_case(-1), "eps is -1"),
        (lambda test: test.worst_case(np.nan), "eps is nan"),
        (lambda test: test.worst_case("1"), "must be a number"),
        (lambda test: test.worst_case(1, "simplex"), "choose from"),
        (lambda test: test.worst_case(1, rtol=-1), "rtol is -1"),
        (lambda test: test.worst_case(1, time_limit=-1), "time_limit is -1"),
        (lambda test: test.cross_check([1, -2]), "eps is -2"),
        (lambda test: test.loss_curve(np.inf), "eps_max is inf"),
        (lambda test: test.sample_losses([], 5), "at least one number"),
        (lambda test: test.sample_losses([1], 0), "runs is 0"),
        (lambda test: test.sample_losses([1], seed=-1), "seed is -1"),
        (lambda test: test.sample_losses([1], executor=4), "Executor"),
        (lambda test: test.clear_scenarios(pd.DataFrame({"Aset 1": [1]})), "closest is 'Asset 1'"),
        (lambda test: test.clear_scenarios([[1, np.nan]]), "scenario 0 and asset 'Asset 2'"),
        (lambda test: test.reverse(np.inf), "loss is inf"),
        (lambda test: test.with_net_external([1, 2]), "one number for each bank"),
        (lambda test: test.network.clear({"Gold": 1}), "unknown asset, 'Gold'"),
        (lambda test: test.network.clear(which="middle"), "choose from"),
        (
            lambda test: rn.StressTest(test.network, weights=[1, -1, 1]),
            "weights for bank 'Bank 2' is -1",
        ),
        (lambda test: rn.StressTest(test.network, solver="magic"), "Unknown solver 'magic'"),
        (lambda test: rn.StressTest("folder"), "needs a Network"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(rn.InputError, match=message):
        call(rn.StressTest(chain()))


def test_errors_share_a_base():
    assert issubclass(rn.InputError, ValueError)
    assert all(
        issubclass(each, rn.RobustnetError)
        for each in (rn.InputError, rn.InsolvencyError, rn.SolverError)
    )


def test_pandas_objects_are_aligned_by_label():
    net = rn.Network(
        pd.DataFrame([[1, 0], [0, 2]], AB, ["B", "A"]),
        pd.Series({"B": 20, "A": 10}),
        pd.DataFrame({"y": [4, 3], "x": [2, 1]}, ["B", "A"]),
        assets=["x", "y"],
        prices=pd.Series({"y": 6, "x": 5}),
    )
    assert (net.banks, net.assets) == (("A", "B"), ("x", "y"))
    assert net.liabilities.toarray().tolist() == DEBTS
    assert (list(net.net_external), list(net.prices)) == ([10, 20], [5, 6])
    assert net.holdings.to_numpy().tolist() == [[1, 3], [2, 4]]
    assert net.clear({"y": -1}).equity.to_dict() == {"A": 8, "B": 15}


def test_networks_and_results_cannot_be_changed():
    debts, external = sparse.csr_array(np.array(DEBTS, float)), np.array([1.0, 0.5])
    net = rn.Network(debts, external, [1, 1])
    before = rn.StressTest(net).worst_case(0.1)
    debts.data[:], external[:], net.liabilities.data[:] = 9, 9, 9
    for copy in (net.net_external, net.holdings, net.prices):
        copy.iloc[0] = 9
    before.clearing.payments.index.name = "changed"
    with pytest.raises(AttributeError):
        net.banks = AB
    with pytest.raises(dataclasses.FrozenInstanceError):
        before.loss = 0
    after = rn.StressTest(pickle.loads(pickle.dumps(net))).worst_case(0.1)
    assert (after.loss, after.clearing.payments.index.name) == (approx(0.6), "bank")


def test_equal_seniority_is_classic_eisenberg_noe():
    debts, owned, owed = (
        np.array([[0, 6, 2], [3, 0, 1], [0, 2, 0.0]]),
        np.array([5, 2, 4.0]),
        np.array([4, 6, 1.0]),
    )
    total = debts.sum(axis=1) + owed
    paid = total.copy()
    for _ in range(500):
        paid = np.minimum(total, owned + paid @ (debts / total[:, None]))
    equal = rn.Network.from_balance_sheets(debts, owned, owed, seniority="equal").clear()
    assert list(equal.payments) == approx([*paid, 0])
    assert equal.equity["Outside creditors"] == approx(paid @ (owed / total))
    senior = rn.Network.from_balance_sheets(debts, owned, owed)
    assert list(senior.net_external) == [1, -4, 3]
    assert senior.clear().payments.to_numpy() == approx(reference.iterate(senior, np.zeros(0))[0])


def test_networkx_both_ways():
    base = rn.examples.eight_banks()
    details = pd.DataFrame({"country": list("abcdefgh")}, base.banks)
    net = rn.Network(
        base.liabilities, base.net_external, base.holdings, prices=[1, 2, 3, 4], details=details
    )
    graph = net.to_networkx()
    assert graph["Bank 1"]["Bank 2"] == {"amount": 70}
    back = rn.Network.from_networkx(graph)
    assert (back.liabilities != net.liabilities).nnz == 0
    for name in ("net_external", "holdings", "prices", "details"):
        assert getattr(back, name).equals(getattr(net, name))

    multi = nx.MultiDiGraph([(1, 2, {"weight": 3}), (1, 2, {"weight": 4})])
    with pytest.raises(rn.InputError, match="node 1 has no attribute 'net_external'"):
        rn.Network.from_networkx(multi)
    nx.set_node_attributes(multi, 5, "net_external")
    with pytest.raises(rn.InputError, match="'amount' of the edge 1 → 2"):
        rn.Network.from_networkx(multi)
    assert rn.Network.from_networkx(multi, amount="weight").clear().payments.to_dict() == {
        1: 5,
        2: 0,
    }
    with pytest.raises(rn.InputError, match="directed"):
        rn.Network.from_networkx(nx.Graph())


def test_core_periphery_follows_the_paper():
    net = rn.examples.core_periphery()
    debts = net.liabilities.toarray()
    assert net.holdings.shape == (353, 5)
    assert not debts[29:, 29:].any()
    blocks = debts[:29, :29], debts[:29, 29:], debts[29:, :29]
    assert [block.sum() for block in blocks] == approx([7890, 930, 1180], rel=0.05)
    assert (net.holdings > 0).to_numpy().mean() == approx(0.4, abs=0.04)
    assert net.equity.min() > 0
    assert net.holdings.equals(rn.examples.core_periphery().holdings)
    assert not net.holdings.equals(rn.examples.core_periphery(seed=1).holdings)


@pytest.mark.parametrize(("banks", "assets"), [(353, 5), (2000, 50)])
@pytest.mark.parametrize("norm", ["l1", "linf"])
def test_random_sparse_has_thin_capital(banks, assets, norm):
    net = rn.examples.random_sparse(banks, assets, seed=1)
    owed, test = net.liabilities.sum(axis=1), rn.StressTest(net, norm)
    assert 9 < net.liabilities.nnz / banks <= 10
    assert owed.max() > 5 * np.median(owed)
    assert len(test.worst_case(test.insolvency_margin().value).clearing.defaulted) >= banks / 10


def test_a_pickled_network_holds_what_the_first_release_put_in_it():
    net = chain()
    net.clear()  # What this works out on the way is no part of it.
    names = ("banks", "assets", "liabilities", "net_external", "holdings", "prices", "details")
    assert set(net.__reduce_ex__(5)[2]) == {f"_{name}" for name in names}
    assert pickle.loads(pickle.dumps(net)).clear([-8, 0]).loss == 13
