"""How the atoms that are not affine are written, where mathematics has a way of its own."""

from dataclasses import replace
from fractions import Fraction

import cvxpy as cp
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from robustnet.solvers.expressions.forms import unshaped
from robustnet.typesetting.algebra import (
    Product,
    Sum,
    as_factor,
    divided,
    ones,
    row_vector,
    scaled,
    single,
    times,
    written,
    written_in_full,
)
from robustnet.typesetting.formula import (
    COMMA,
    DOTS,
    INFINITY,
    Binding,
    Formula,
    call,
    enclosed,
    joined,
    number,
    operator,
    plain,
)
from robustnet.typesetting.rows import whole_row
from robustnet.typesetting.writer import Writer, abridged, as_called, axis_of, terms_of

_HEADS = {
    Trace: operator("tr"),
    cp.lambda_max: Formula(r"\lambda_{\max}", "λₘₐₓ"),
    cp.sigma_max: Formula(r"\sigma_{\max}", "σₘₐₓ"),
    cp.log_det: Formula(r"\log\det", "log det"),
    cp.real: operator("Re"),
    cp.imag: operator("Im"),
}
_TWO = plain("2")


def _with_its_head(atom: cp.Expression, writer: Writer) -> Sum:
    if type(atom) not in _HEADS:  # cvxpy derives some atoms from others.
        return single(as_called(atom, writer), atom.size == 1)
    return single(call(_HEADS[type(atom)], writer.formula(atom.args[0])), atom.size == 1)


for _kind in _HEADS:
    terms_of.register(_kind, _with_its_head)


@terms_of.register(cp.norm1)
@terms_of.register(cp.norm_inf)
@terms_of.register(Pnorm)
def _norm(atom: cp.Expression, writer: Writer) -> Sum:
    if isinstance(atom, Pnorm):
        order = _exponent(atom.p)
    else:
        order = plain("1") if isinstance(atom, cp.norm1) else INFINITY
    u = unshaped(atom.args[0]) if atom.size == 1 else atom.args[0]
    inside = _without_sign(writer.terms(u)) if atom.is_atom_convex() else writer.formula(u)
    return single(_norm_of(u, inside, order, atom), atom.size == 1)


@terms_of.register
def _nuclear_norm(atom: cp.normNuc, writer: Writer) -> Sum:
    inside = _without_sign(writer.terms(atom.args[0]))
    return single(enclosed(inside, "‖‖").sub(plain("*")), is_scalar=True)


@terms_of.register
def _absolute(atom: cp.abs, writer: Writer) -> Sum:
    return single(enclosed(_without_sign(writer.terms(atom.args[0])), "||"), atom.size == 1)


@terms_of.register(cp.ceil)
@terms_of.register(cp.floor)
def _rounded(atom: cp.Expression, writer: Writer) -> Sum:
    brackets = "⌈⌉" if isinstance(atom, cp.ceil) else "⌊⌋"
    return single(enclosed(writer.formula(atom.args[0]), brackets), atom.size == 1)


@terms_of.register
def _sum_of_squares(atom: cp.quad_over_lin, writer: Writer) -> Sum:
    u, divisor = atom.args
    inside = _without_sign(writer.terms(u))
    if u.size == 1:
        size = inside
    elif (atom.size == 1 and min(u.shape) == 1) or u.ndim == 1:
        size = enclosed(inside, "‖‖")
    else:
        size = _norm_of(u, inside, _TWO, atom)
    is_scalar = atom.size == 1
    return divided(single(size.sup(_TWO), is_scalar), writer.terms(divisor), is_scalar)


@terms_of.register(QuadForm)
@terms_of.register(MatrixFrac)
def _quadratic_form(atom: cp.Expression, writer: Writer) -> Sum:
    u, matrix = map(writer.terms, atom.args)
    if isinstance(atom, MatrixFrac):
        matrix = single(written(matrix).sup(number(-1)), is_scalar=False)
    form = [row_vector(u) * as_factor(matrix) * as_factor(u)]
    if atom.args[0].size == 1:
        form = times(single(written(u).sup(_TWO), is_scalar=True), matrix, is_scalar=True)
    is_matrix = atom.args[0].ndim == 2 and atom.args[0].shape[1] > 1
    return single(call("tr", written(form)), is_scalar=True) if is_matrix else form


@terms_of.register
def _power(atom: Power, writer: Writer) -> Sum:
    base = writer.terms(atom.args[0])
    is_scalar = atom.size == 1
    if not isinstance(atom.p, cp.Constant):
        return single(written(base).sup(writer.formula(atom.p)), is_scalar)
    power = float(atom.p.value)
    if power == -1:
        return divided([Product()], base, is_scalar)
    if power == 0.5:
        inside = written(base)
        text = f"√{inside.at_least(Binding.SUBSCRIPTED).text}"
        return single(Formula(rf"\sqrt{{{inside.latex}}}", text, Binding.SUPERSCRIPTED), is_scalar)
    inside = _without_sign(base) if power == 2 else written(base)
    return single(inside.sup(_exponent(power)), is_scalar)


@terms_of.register(cp.maximum)
@terms_of.register(cp.minimum)
def _larger(atom: cp.Expression, writer: Writer) -> Sum:
    """max(u, 0) is (u)₊, and min(u, 0) is −(u)₋."""
    is_maximum = isinstance(atom, cp.maximum)
    arguments = [written(writer.terms(each)) for each in abridged(atom.args)]
    if arguments[1:] != [number(0)]:
        return single(call("max" if is_maximum else "min", *arguments), atom.size == 1)
    part = enclosed(arguments[0]).sub(plain("+" if is_maximum else "−"))
    return scaled(single(part, atom.size == 1), 1.0 if is_maximum else -1.0)


@terms_of.register
def _logarithm_of_one_plus(atom: cp.log1p, writer: Writer) -> Sum:
    return single(call("log", written([Product(), *writer.terms(atom.args[0])])), atom.size == 1)


@terms_of.register
def _logistic(atom: cp.logistic, writer: Writer) -> Sum:
    """Spelt out, since in print "logistic" is the function 1/(1 + exp(−u))."""
    growth = single(call("exp", writer.formula(atom.args[0])), atom.size == 1)
    return single(call("log", written([Product(), *growth])), atom.size == 1)


@terms_of.register
def _log_sum_exp(atom: cp.log_sum_exp, writer: Writer) -> Sum:
    sums = cp.sum(cp.exp(atom.args[0]), axis=atom.axis, keepdims=atom.keepdims)
    return single(call("log", writer.formula(sums)), atom.size == 1)


@terms_of.register
def _entropy(atom: cp.entr, writer: Writer) -> Sum:
    """−u·log u."""
    u = writer.terms(atom.args[0])
    is_scalar = atom.size == 1
    return scaled(times(u, single(call("log", written(u)), is_scalar), is_scalar), -1.0)


@terms_of.register(cp.rel_entr)
@terms_of.register(cp.kl_div)
def _relative_entropy(atom: cp.Expression, writer: Writer) -> Sum:
    """u·log(u/v), and for `kl_div` also − u + v."""
    is_scalar = atom.size == 1
    u, v = (_spread(each, atom, writer) for each in atom.args)
    logarithm = call("log", written(divided(u, v, is_scalar)))
    terms = times(u, single(logarithm, is_scalar), is_scalar)
    return terms + scaled(u, -1.0) + v if isinstance(atom, cp.kl_div) else terms


@terms_of.register
def _geometric_mean(atom: GeoMean, writer: Writer) -> Sum:
    if len(set(atom.w)) == 1:
        return single(as_called(atom, writer, "geo_mean"), atom.size == 1)
    weights = [DOTS if w is None else _exponent(w) for w in abridged(atom.w)]
    arguments = writer.formula(atom.args[0]), enclosed(joined(weights, COMMA)), *axis_of(atom)
    return single(call("geo_mean", *arguments), atom.size == 1)


@terms_of.register
def _perspective(atom: cp.perspective, writer: Writer) -> Sum:
    return single(call("perspective", *writer.formulas([atom.f, atom.args[0]])), is_scalar=True)


@terms_of.register
def _indicator(atom: indicator, writer: Writer) -> Sum:
    return single(call("indicator", *_conditions(atom.args, writer)), is_scalar=True)


@terms_of.register
def _partial_optimum(atom: PartialProblem, writer: Writer) -> Sum:
    (problem,) = atom.args
    over = joined(writer.formulas(atom.opt_vars), COMMA)
    head = operator("min" if isinstance(problem.objective, cp.Minimize) else "max").sub(over)
    parts = [writer.formula(problem.objective.expr)]
    if problem.constraints:
        parts.append(joined(_conditions(problem.constraints, writer), COMMA))
    body = enclosed(joined(parts, Formula(" : ", " : ")), "{}")
    return single(replace(joined([head, body], binding=Binding.PRODUCT), is_word=True), True)


def _conditions(rows: list[cp.Constraint], writer: Writer) -> list[Formula]:
    return [whole_row(row, writer) if row is not None else DOTS for row in abridged(rows)]


def _norm_of(u: cp.Expression, inside: Formula, order: Formula, atom: cp.Expression) -> Formula:
    """cvxpy's norms of a matrix u are those of its entries, or of each row or column."""
    if atom.size > 1:
        return call(operator("norm").sub(order), inside, *axis_of(atom))
    if u.size == max(u.shape, default=1):
        return enclosed(inside, "‖‖").sub(order)
    if order == _TWO:
        return enclosed(inside, "‖‖").sub(plain("F"))
    return enclosed(call("vec", inside), "‖‖").sub(order)


def _spread(u: cp.Expression, atom: cp.Expression, writer: Writer) -> Sum:
    """An argument, with a scalar repeated in the atom's shape."""
    terms = writer.terms(u)
    return terms if u.size > 1 else [as_factor(terms, is_scalar=True) * ones(atom.shape)]


def _without_sign(terms: Sum) -> Formula:
    """The argument of an even function."""
    is_negative = bool(terms) and terms[0].number < 0
    return written_in_full(scaled(terms, -1.0) if is_negative else terms)


def _exponent(value: float | Fraction) -> Formula:
    ratio = Fraction(value).limit_denominator(12)
    if ratio.denominator in (1, 5, 10) or float(ratio) != float(value):
        return number(float(value))
    return plain(str(ratio).replace("-", "−"))
