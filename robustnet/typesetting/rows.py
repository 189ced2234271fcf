"""How each kind of constraint is written. A row comes in pieces, between which a line may break."""

from functools import singledispatch

import cvxpy as cp
from cvxpy.constraints import Equality, Inequality

from robustnet.solvers.expressions.forms import rotated_parts, unshaped
from robustnet.typesetting.algebra import Sum, scaled, signed_terms, single, times, written
from robustnet.typesetting.constants import MOST_ENTRIES_LISTED
from robustnet.typesetting.formula import (
    COMMA,
    Formula,
    call,
    enclosed,
    joined,
    number,
    operator,
    plain,
)
from robustnet.typesetting.writer import Writer, as_called

AT_MOST = Formula(r" \le ", " ≤ ")
AT_LEAST = Formula(r" \ge ", " ≥ ")
EQUALS = Formula(" = ", " = ")
WITHIN = Formula(r" \in ", " ∈ ")
SEMIDEFINITE = Formula(r" \succeq ", " ⪰ ")
_CONE = Formula(r"\mathcal{K}", "K")
_TWO = plain("2")


def whole_row(row: cp.Constraint, writer: Writer) -> Formula:
    return joined(pieces_of(row, writer))


@singledispatch
def pieces_of(row: cp.Constraint, writer: Writer) -> list[Formula]:
    """A kind without a rule of its own is shown as it is called."""
    return [as_called(row, writer)]


@pieces_of.register
def _inequality(row: Inequality, writer: Writer) -> list[Formula]:
    """cvxpy keeps a ≥ b as b ≤ a. Data goes on the right."""
    less, more = row.args
    if less.is_constant() and not more.is_constant():
        return related(writer.terms(more), AT_LEAST, writer.terms(less))
    return related(writer.terms(less), AT_MOST, writer.terms(more))


@pieces_of.register
def _equality(row: Equality, writer: Writer) -> list[Formula]:
    return related(writer.terms(row.args[0]), EQUALS, writer.terms(row.args[1]))


@pieces_of.register(cp.NonNeg)
@pieces_of.register(cp.NonPos)
@pieces_of.register(cp.Zero)
def _against_zero(row: cp.Constraint, writer: Writer) -> list[Formula]:
    relation = {cp.NonNeg: AT_LEAST, cp.NonPos: AT_MOST, cp.Zero: EQUALS}[type(row)]
    return related(writer.terms(row.expr), relation, [])


@pieces_of.register
def _semidefinite(row: cp.PSD, writer: Writer) -> list[Formula]:
    """cvxpy keeps A ⪰ B as A − B."""
    terms = writer.terms(row.expr)
    more = [term for term in terms if term.number > 0]
    less = scaled([term for term in terms if term.number < 0], -1.0)
    if not more:
        return related(less, Formula(r" \preceq ", " ⪯ "), [])
    return related(more, SEMIDEFINITE, less)


@pieces_of.register
def _second_order(row: cp.SOC, writer: Writer) -> list[Formula]:
    """‖x‖₂ ≤ t."""
    t, x = row.args
    rotated = rotated_parts(row)
    if rotated is not None and (t.size == 1 or rotated[2].size == t.size):
        return _rotated(*rotated, writer)
    if t.size == 1:
        size = enclosed(writer.formula(x), "‖‖").sub(_TWO)
    else:
        axis = joined([operator("axis"), Formula(f"{{=}}{row.axis}", f"={row.axis}")])
        size = call(operator("norm").sub(_TWO), writer.formula(x), axis)
    return related(single(size, is_scalar=True), AT_MOST, writer.terms(t))


def _rotated(a: cp.Expression, b: cp.Expression, z: cp.Expression, writer: Writer) -> list[Formula]:
    """‖(a − b, z)‖₂ ≤ a + b is ‖z‖² ≤ 4ab with a, b ≥ 0. For vectors, by entry."""
    is_scalar = a.size == 1
    z = unshaped(z) if is_scalar or unshaped(z).shape == a.shape else cp.reshape(z, a.shape, "F")
    inside = writer.terms(z)
    scale = inside[0].number if len(inside) == 1 else 1.0
    size = written(scaled(inside, 1 / scale))
    if z.size > a.size:
        size = enclosed(size, "‖‖").sub(plain("F") if z.ndim > 1 else _TWO)
    square = size if size == number(1) else size.sup(_TWO)
    sides = writer.terms(a), writer.terms(b)
    bound = scaled(times(*sides, is_scalar), 4 / scale**2)
    signs = joined(map(written, sides), COMMA)
    pieces = related(single(square, is_scalar), AT_MOST, bound)
    return [*pieces, joined([Formula(r",\quad ", ",  "), signs, AT_LEAST, number(0)])]


@pieces_of.register
def _exponential(row: cp.ExpCone, writer: Writer) -> list[Formula]:
    return _within(row, _CONE.sub(operator("exp")), writer)


@pieces_of.register(cp.PowCone3D)
@pieces_of.register(cp.PowConeND)
def _power(row: cp.Constraint, writer: Writer) -> list[Formula]:
    return _within(row, call(_CONE.sub(operator("pow")), writer.formula(row.alpha)), writer)


@pieces_of.register
def _finite_set(row: cp.FiniteSet, writer: Writer) -> list[Formula]:
    x, allowed = row.args
    is_short = isinstance(allowed, cp.Constant) and allowed.size <= MOST_ENTRIES_LISTED
    if is_short and not writer.symbols.varies(allowed):
        members = joined(map(number, allowed.value.ravel()), COMMA)
    else:
        members = writer.formula(allowed)
    return [writer.formula(x), joined([WITHIN, enclosed(members, "{}")])]


def related(left: Sum, relation: Formula, right: Sum) -> list[Formula]:
    first, *rest = signed_terms(right)
    return [*signed_terms(left), joined([relation, first]), *rest]


def unknowns_first(row: cp.Constraint, writer: Writer) -> list[Formula]:
    """A row whose sides nobody chose, with the more variables on the left: β + (I − A)λ ≥ y."""
    if not isinstance(row, Inequality | Equality):
        return pieces_of(row, writer)
    less, more = (writer.terms(side) for side in row.args)
    is_turned = len(row.args[1].variables()) > len(row.args[0].variables())
    if isinstance(row, Equality):
        return related(more, EQUALS, less) if is_turned else related(less, EQUALS, more)
    return related(more, AT_LEAST, less) if is_turned else related(less, AT_MOST, more)


def _within(row: cp.Constraint, cone: Formula, writer: Writer) -> list[Formula]:
    return [enclosed(joined(writer.formulas(row.args), COMMA)), joined([WITHIN, cone])]
