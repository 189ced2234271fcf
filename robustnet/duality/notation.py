"""How a dual is typeset: its rows, and the data that it brings."""

from collections import defaultdict

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.constraints import Equality

from robustnet.duality.arrangement import coefficient_row
from robustnet.duality.data import (
    Computed,
    Root,
    Selection,
    finite_part,
    imaginary_part,
    real_part,
    root_of,
    value_of,
)
from robustnet.duality.elimination import Substitution
from robustnet.duality.terms import Term, Terms, reshaped, scalar_in
from robustnet.typesetting.algebra import Sum, single
from robustnet.typesetting.formula import Formula, call, plain
from robustnet.typesetting.indices import places_subscript
from robustnet.typesetting.names import words
from robustnet.typesetting.sheet import Row
from robustnet.typesetting.writer import Writer, terms_of

_MOST_ENTRIES_APART = 8


def concise_rows(
    dual: cp.Problem,
    partners: dict[int, cp.Variable],
    coefficients: dict[int, Terms],
    helpers: list[cp.Variable],
) -> list[Row]:
    """The dual's rows, with Aᵀy + z = 0 and ‖z‖∞ ≤ γ shown as the one row ‖Aᵀy‖∞ ≤ γ.

    The cvxpy problem keeps both, since the equation's `dual_value` is the primal's variable.
    `partners` and `coefficients` are those of the variables' rows, by Python's id of the row.
    """
    uses = defaultdict(list)
    for user in (dual.objective, *dual.constraints):
        for z in user.variables():
            uses[id(z)].append(user)
    free = {id(z) for z in helpers if z.num_attributes == 0}
    hidden: set[int] = set()

    def limit_on(z: cp.Variable) -> cp.Constraint | None:
        """The one row beside its equation that holds z, if it is no variable's row."""
        limit = uses[id(z)][-1]
        is_only = id(z) in free and len(uses[id(z)]) == 2 and uses[id(z)][0] is not dual.objective
        return limit if is_only and id(limit) not in partners and id(limit) not in hidden else None

    def folded(row: cp.Constraint) -> cp.Constraint:
        for z in row.variables() if id(row) in partners and isinstance(row, Equality) else ():
            limit = limit_on(z)
            substitution = Substitution()
            if limit is not None and substitution.solve(coefficients[id(row)], {id(z)}):
                hidden.add(id(limit))
                return substitution.within(limit)
        return row

    rows = []
    for row, shown in [(row, folded(row)) for row in dual.constraints]:
        x = partners.get(id(row))
        if x is None:
            if id(row) not in hidden:
                rows.append(Row(row))
            continue
        entries = _by_entry(coefficients[id(row)]) if shown is row else []
        if entries:
            sign_row = None if isinstance(row, Equality) else x >= 0
            rows += [
                Row(coefficient_row(entry, sign_row), (x[place],), is_derived=True)
                for place, entry in enumerate(entries)
                if entry.terms
            ]
        else:
            rows.append(Row(shown, (x,), is_derived=shown is row))
    return rows


def _by_entry(coefficient: Terms) -> list[Terms]:
    """For a short vector that the primal takes apart, as in 3x₀ + 5x₁: each entry's coefficient."""
    if len(coefficient.shape) != 1 or not 1 < coefficient.shape[0] <= _MOST_ENTRIES_APART:
        return []
    entries: list[list[Term]] = [[] for _ in range(coefficient.shape[0])]
    places = set()
    for factor, body in coefficient.terms:
        selection = body.args[0] if type(body) is MulExpression else None
        scalar = scalar_in(body)
        if isinstance(selection, Selection) and len(selection.places) == 1:
            (place,) = selection.places
            places.add(place)
            entries[place].append(Term(factor, reshaped(body.args[1], ())))
        elif scalar is not None:
            entries = [[*each, Term(factor, scalar)] for each in entries]
        elif not body.args:
            entries = [[*each, Term(factor, body[at])] for at, each in enumerate(entries)]
        else:
            return []
    return [Terms.collected((), each) for each in entries] if len(places) > 1 else []


@terms_of.register
def _selection(selection: Selection, writer: Writer) -> Sum:
    """e₃ is a unit vector, and E with a subscript has several as its columns."""
    symbols = writer.symbols
    is_one = len(selection.places) == 1
    letter = symbols.spare(("selection", is_one), "e" if is_one else "E")
    meaning = "unit vector i" if is_one else "the columns i of the identity"
    symbols.key.explain(("selection", is_one), letter.sub(plain("i")), words(meaning))
    places = places_subscript(selection.places, selection.names_of_places, symbols)
    return single(letter.sub(places), selection.size == 1)


@terms_of.register
def _root(root: Root, writer: Writer) -> Sum:
    """Any F with FFᵀ = P gives the same problem, so it is shown as the symmetric one."""
    half = writer.formula(root.source).sup(plain("1/2"))
    writer.symbols.key.explain(("root", half), half, words("the matrix square root"))
    return single(Formula(half.latex, half.text, half.binding, transpose=half), is_scalar=False)


@terms_of.register
def _computed(data: Computed, writer: Writer) -> Sum:
    if data.function in (value_of, finite_part):
        return writer.terms(data.source)
    if data.function is root_of:
        return _root(data, writer)
    if data.function in (real_part, imaginary_part):
        name = "Re" if data.function is real_part else "Im"
        return single(call(name, writer.formula(data.source)), data.size == 1)
    return single(call("Jacobian", writer.formula(data.source)).T, is_scalar=False)
