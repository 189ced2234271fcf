import json
import subprocess
import sys

import pytest
from pytest import approx

import robustnet as rn


def test_analyze_prints_margins_and_checked_losses(run, folder):
    status, out, err = run("analyze", folder, "--shocks", "l1", "--eps", 8, 12)
    rows = [line.split() for line in out.splitlines()]
    assert (status, err) == (0, "")
    assert ["insolvency", "margin", "11"] in rows and "uniform" not in out
    assert rows[-3][:6] == ["8", "13", "yes", "2", "agrees", "Asset"]
    assert "past insolvency" in " ".join(rows[-2])
    assert "below zero" in out


def test_analyze_the_eba_data_as_json(run, eba_folder):
    status, out, _ = run("analyze", eba_folder, "--eps", 0.04, "--json")
    box, cross = json.loads(out)["tests"]
    assert status == 0
    assert box["default_margin"]["banks"] == ["Kommuninvest - group"]
    assert [box["insolvency_margin"]["value"], cross["insolvency_margin"]["value"]] == approx(
        [0.05667372732, 0.1214861872]
    )
    assert [
        box["worst_cases"][0]["loss"],
        cross["worst_cases"][0]["cross_check"]["dual"],
    ] == approx([3426.835673, 1212.374856])


def test_an_infinite_margin_is_null_in_json(run, tmp_path):
    rn.Network([[0]], [1]).write(tmp_path)
    assert (
        json.loads(run("analyze", tmp_path, "--json")[1])["tests"][0]["default_margin"]["value"]
        is None
    )
    assert "infinite" in run("analyze", tmp_path)[1]


def test_the_example_folder_is_the_built_in_example(run, tmp_path):
    assert run("example", tmp_path / "sample")[0] == 0
    assert (
        run("analyze", tmp_path / "sample")[1].partition(":")[2]
        == run("analyze")[1].partition(":")[2]
    )
    assert run("check", tmp_path / "sample")[1].endswith("No problems.\n")
    assert run("example", tmp_path / "sample")[0] == 1


def test_reverse_and_buffers(run, folder):
    common = [folder, "--shocks", "l1"]
    answer = json.loads(run("reverse", *common, "--loss", 13, "--json")[1])
    assert answer["worst_case"]["eps"] == approx(8)
    assert answer["bank_margins"] == {"Bank 1": 1, "Bank 2": 1, "Bank 3": None}
    assert "has ε = 8." in run("reverse", *common, "--loss", 13)[1]
    answer = json.loads(run("buffers", *common, "--budget", 7, "--eps", 8, "--json")[1])[
        "allocation"
    ]
    assert (answer["value"], answer["buffers"]["Bank 2"]) == approx((3.5, 3.5))
    assert (
        "budget of 4\n"
        in run("buffers", *common, "--target", 3, "--objective", "default_margin")[1]
    )
    (folder / "banks.csv").write_text("bank,net_external,cost\nBank 1,11,3\nBank 2,1,1\nBank 3,1,1")
    assert (
        "budget of 8\n"
        in run(
            "buffers", *common, "--target", 3, "--objective", "default_margin", "--costs", "cost"
        )[1]
    )


def test_totals_alone_need_reconstruct_and_say_so(run, tmp_path):
    (tmp_path / "banks.csv").write_text(
        "bank,equity,interbank_assets,interbank_liabilities\nA,1,0,10\nB,1,10,0"
    )
    (tmp_path / "holdings.csv").write_text("bank,bonds\nA,10\nB,0")
    status, _, err = run("analyze", tmp_path)
    assert status == 1 and "--reconstruct max_entropy" in err
    assert (
        "links between banks are estimated"
        in run("analyze", tmp_path, "--reconstruct", "min_density")[1]
    )
    answer = json.loads(
        run("analyze", tmp_path, "--reconstruct", "max_entropy", "--eps", 0.5, "--json")[1]
    )
    assert answer["tests"][0]["worst_cases"][0]["loss"] == approx(4)
    assert "estimated" in answer["notices"][0]


def test_check_lists_every_problem_at_once(run, folder):
    (folder / "banks.csv").write_text("bank,net_external\nBank 1,x\nBank 2,1\nBank 2,1")
    (folder / "liabilities.csv").write_text(
        "debtor,creditor,amount\nBank 1,Bnk 2,1\nBank 1,Bank 2,-1"
    )
    (folder / "holdings.csv").write_text("bank,gold\nBank 1,?")
    status, out, _ = run("check", folder)
    places = [line.split(":")[0].strip() for line in out.partition("Problems\n")[2].splitlines()]
    assert status == 1
    assert sorted(places) == [
        "banks.csv, line 2",
        "banks.csv, line 4",
        "holdings.csv, line 2",
        "liabilities.csv, line 2",
        "liabilities.csv, line 3",
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["analyze", "absent"], "does not exist"),
        (["analyze", "--eps", "-1"], "eps is -1"),
        (["analyze", "--eps", "nan"], "eps is nan"),
        (["analyze", "--reconstruct", "random"], "need a PATH"),
        (["reverse", "--loss", "1e9"], "No shock"),
        (["buffers", "--budget", "1"], "--eps"),
        (["buffers", "--budget", "1", "--eps", "0.3"], "That takes"),
        (["buffers", "--budget", "1", "--eps", "0.1", "--costs", "x"], "no column 'x'"),
        (["report", "-o", "report.pdf"], ".html or .xlsx"),
    ],
)
def test_bad_input_gives_one_message(run, words, message):
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_a_failed_cross_check_fails_the_command(run, monkeypatch):
    solve = rn.problems.DualProblem.solve
    monkeypatch.setattr(rn.problems.DualProblem, "solve", lambda *given: solve(*given) + 1)
    status, out, err = run("analyze", "--eps", 0.1)
    assert status == 1 and "DISAGREES" in out and "disagree" in err


@pytest.mark.parametrize(("flag", "answer"), [("--help", "analyze"), ("--version", rn.__version__)])
def test_help_imports_nothing_heavy(flag, answer):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "robustnet", flag],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert answer in done.stdout
    assert "argparse" in imported and not imported & {"cvxpy", "matplotlib", "pandas", "numpy"}


def test_the_help_of_a_command_lists_the_models(run, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    with pytest.raises(SystemExit):
        run("analyze", "--help")
    assert "One of: black-cox, cascade, debt-rank," in capsys.readouterr().out
