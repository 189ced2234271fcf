"""Names, symbols, signs, and problems that are large, integer or not convex."""

import re
import shutil
import subprocess

import cvxpy as cp
import numpy as np
import pytest
from test_textbook_pages import PROBLEMS, page_of
from textbook import clearing_with, diet

import robustnet as rn
from robustnet.duality import dual_of
from robustnet.typesetting import typeset

AWKWARD = [
    "50% & more_{x}",
    r"\input{other} $x$",
    "<b>bold</b> &amp; #1",
    "a - b",
    "two\nlines",
    '^~`"|[]',
    "Crédit μ",
]
x, y, t = cp.Variable(3, "x"), cp.Variable(3, "y"), cp.Variable(name="t")
A = cp.Constant(np.arange(9.0).reshape(3, 3), "A")


def shown(expression, **options):
    """As the left side of a row."""
    page = typeset(cp.Problem(cp.Minimize(0), [expression <= 7]), key=False, **options)
    return str(page).splitlines()[1].removeprefix("s.t. ").removesuffix(" ≤ 7")


def with_name(name):
    z = cp.Variable(2, name)
    return dual_of(cp.Problem(cp.Minimize(cp.norm1(z)), [(cp.sum(z) == 1).set_label(name)]))


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (x + y + x, "2x + y"),
        (x - (y - x) - -y, "2x"),
        (-(-2 * (-x)), "−2x"),
        (x - A @ x, "(I − A)x"),
        (A @ x - A @ y, "A(x − y)"),
        (x @ A, "Aᵀx"),
        (A.T.T @ x, "Ax"),
        (x / 4 + t, "¼x + t1"),
        (cp.sum(cp.multiply(x, y)), "xᵀy"),
        (cp.multiply(x - y, x + y), "(x − y)∘(x + y)"),
        (cp.norm(-x - y), "‖x + y‖₂"),
        (cp.norm(cp.hstack([x, np.ones(2)])), "‖(x, 1)‖₂"),
        (cp.pos(x[1] - t) ** 2, "(x₁ − t)₊²"),
        (cp.Parameter((3, 1), "S") @ cp.Variable(1, "delta"), "Sδ"),
        (cp.Parameter((3, 1), "S") @ cp.Constant([2.0], "v") + x, "Sv + x"),
        (cp.abs(-x + y), "|x − y|"),
        (cp.diag(x) + -2 * np.eye(3), "Diag(x) − 2I"),
        (cp.sum(x) / 30 + 1 / 3, "(1/30)1ᵀx + 1/3"),
        (x / 20 + np.pi, "0.05x + 3.14159"),
    ],
)
def test_terms_are_collected(expression, text):
    assert shown(expression) == text


@pytest.mark.parametrize(
    ("name", "text"),
    [("mu", "μ"), ("Sigma", "Σ"), ("x_1", "x₁"), ("p_bar", "p̄"), ("aid", "aid"), ("a-b", "“a-b”")],
)
def test_a_name_becomes_its_letter_or_stays_text(name, text):
    assert shown(cp.Variable(name=name)) == text


@pytest.mark.parametrize("name", AWKWARD)
def test_no_name_is_read_as_markup(name):
    latex, plain = typeset(with_name(name)).latex, typeset(with_name("plain name")).latex
    for mark in "&", "$", "%", "#", "\n":
        unescaped = rf"(?<!\\){re.escape(mark)}"
        assert len(re.findall(unescaped, latex)) == len(re.findall(unescaped, plain))
    assert r"\input" not in latex and "<b" not in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex on PATH")
def test_the_latex_compiles(tmp_path):
    pages = [page_of(name, key=True) for name in PROBLEMS]
    pages += [typeset(with_name(name)) for name in AWKWARD]
    body = "\n".join(f"\\[\n{page.latex}\n\\]" for page in pages)
    head = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
    (tmp_path / "pages.tex").write_text(f"{head}\n{body}\n\\end{{document}}", encoding="utf-8")
    command = [
        "pdflatex",
        "-interaction=nonstopmode",
        "-halt-on-error",
        "-no-shell-escape",
        "pages",
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1000:]


def test_two_things_never_share_a_symbol():
    assert shown(x + cp.Variable(3, "x") + cp.Parameter(3, "x")) == "x + x′ + x″"
    assert shown(cp.Variable(name="mu") + cp.Variable(name="μ")) == "μ + μ′"
    assert shown(cp.Variable(name="x_1") + x[1]) == "x₁ + (x)₁"
    assert shown(cp.Parameter(3, "I") + x - A @ x) == "I + (Id − A)x"


def test_chosen_symbols_and_abbreviations():
    page = typeset(clearing_with(), {"payments": r"\hat q", "shortfalls": "x"})
    assert str(page).startswith("min  wᵀx\n") and "x = p̄ − q̂" in str(page)
    assert r"\hat{q}" in page.latex


@pytest.mark.parametrize(
    ("symbols", "words"),
    [
        ({"need": "y"}, "nothing here has that name.*needs"),
        ({"x": "u", "needs": "u"}, "cannot both be u"),
        ({"x": r"\input{file}"}, "cannot be read"),
        ({"x": r"\bar{"}, "cannot be read"),
        ({"x": ""}, "must be text"),
        (["x"], "must be a dict"),
    ],
)
def test_bad_symbols(symbols, words):
    with pytest.raises(rn.InputError, match=words):
        typeset(dual_of(diet()), symbols)


def test_what_is_no_problem():
    with pytest.raises(rn.InputError, match=r"needs a cvxpy Problem.*not Variable"):
        typeset(x)


def test_a_refusal_says_what_to_pass():
    clearing = clearing_with()
    with pytest.raises(rn.InputError, match=r"not StressTest.*model\.dual\(\)\.over"):
        typeset(rn.StressTest(clearing.network, "l1"))
    with pytest.raises(rn.InputError, match=r"not ClearingProblem\. Pass its `problem`"):
        dual_of(clearing)


def test_a_symbol_for_a_row_is_shown_or_refused():
    assert "Ax ≥ d   (c)" in str(typeset(diet(), {"needs": "c"}))
    assert "Ax ≥ b   (x′)" in str(typeset(diet(), {"needs": "x"}))
    for problem in clearing_with(), clearing_with().dual():
        with pytest.raises(rn.InputError, match=r"'floor'.*the slack"):
            typeset(problem, {"floor": "s"})


def test_without_the_primal_the_key_gives_the_rows_that_have_no_label():
    clearing, aid = clearing_with(), cp.Variable(3, "a", nonneg=True)
    clearing.constraints = [clearing.payments <= clearing.means + aid, cp.sum(aid) <= 4]
    page = str(clearing.dual().over("l1"))
    assert "λ for p ≤ c̄ + Sδ + Aᵀp + a" in page and "μ for 1ᵀa ≤ 4" in page
    assert "λ for" not in str(clearing.dual())


def test_many_rows_without_labels_have_numbered_multipliers():
    rows = [t >= 0, *(k * t <= k + 1 for k in range(2, 7)), t == 1]
    dual = dual_of(cp.Problem(cp.Maximize(t), rows))
    assert "min  3λ₁ + 4λ₂ + 5λ₃ + 6λ₄ + 7λ₅ + ν₆" in str(dual)
    assert "min  3λ₁ + 4q + 5λ₃" in str(typeset(dual, {"constraints[2]": "q"}))


def test_the_key_says_that_a_root_is_not_by_entry():
    assert "Σ^(1/2): the matrix square root" in str(page_of("risk limit", key=True))


def test_integers_and_products_of_variables():
    z, n = cp.Variable(3, "z", boolean=True), cp.Variable(name="n", integer=True, bounds=[1, 5])
    problem = cp.Problem(cp.Maximize(x @ A @ z), [cp.norm(x) >= n])
    assert str(typeset(problem)).splitlines() == [
        "max  xᵀAz",
        "s.t. n ≤ ‖x‖₂",
        "     1 ≤ n ≤ 5",
        "     z ∈ {0, 1}³",
        "     n ∈ ℤ",
    ]


def test_a_parameter_among_the_unknowns_is_listed():
    page = clearing_with().dual().over("l1")
    assert str(page).splitlines()[1] == "over δ, λ, β"
    assert r"\underset{\delta , \lambda , \beta }{\max}" in typeset(page).latex


def test_copies_of_a_row_are_shown_once():
    copies = [cp.Variable(3, f"p[{number}]") for number in range(50)]
    rows = [p <= A @ p + (np.arange(3.0) + number) for number, p in enumerate(copies)]
    lines = str(typeset(cp.Problem(cp.Minimize(0), rows), key=False)).splitlines()
    assert len(lines) == 3 and lines[-1].strip() == "for k = 0, …, 49"
    assert lines[1].startswith("s.t. pₖ ≤ Apₖ + ") and lines[1].count("ₖ") == 3


def rows_for_each_copy(rows_of, shape=2):
    copies = [cp.Variable(shape, f"p[{number}]") for number in range(3)]
    rows = [row for number, p in enumerate(copies) for row in rows_of(number, p)]
    return str(typeset(cp.Problem(cp.Minimize(0), rows))).splitlines()[1:]


def test_data_has_the_index_just_where_it_differs_between_copies():
    u, v, w = (cp.Constant([1.0, top]) for top in (2, 3, 4))
    lines = rows_for_each_copy(lambda k, p: [p == [u, u, v][k], 2 * p <= [u, v, w][k], p**2 <= u])
    assert lines[:3] == ["s.t. pₖ = bₖ", "     2pₖ ≤ dₖ", "     pₖ² ≤ b₀"]


def test_equal_numbers_do_not_make_data_differ_between_copies():
    lines = rows_for_each_copy(lambda k, p: [p == cp.Constant([k, 9], f"v[{k}]"), 2 * p <= [0, 9]])
    assert lines[:2] == ["s.t. pₖ = vₖ", "     2pₖ ≤ v₀"]


def test_both_bounds_and_a_finite_set_may_differ_between_copies():
    lines = rows_for_each_copy(lambda k, p: [p >= k + 1, p <= 9 - k], shape=())
    assert lines[0] == "s.t. Rₖ ≤ pₖ ≤ Bₖ"
    assert lines[-1] == "B₀ = 9,  B₁ = 8,  B₂ = 7,  R₀ = 1,  R₁ = 2,  R₂ = 3"
    assert rows_for_each_copy(lambda k, p: [cp.FiniteSet(p, [k, 7])])[0] == "s.t. pₖ ∈ {bₖ}"


def test_a_problem_written_one_scalar_at_a_time_stays_short():
    each = [cp.Variable() for _ in range(300)]
    problem = cp.Problem(cp.Minimize(sum(each)), [u >= k + 1 for k, u in enumerate(each)])
    text = str(dual_of(problem))
    assert len(text.splitlines()) < 30 and "297 more rows of this form" in text
