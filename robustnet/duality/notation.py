"""How a dual is typeset: its rows, and the data that it brings."""

from collections import defaultdict

import cvxpy as cp
from cvxpy.constraints import Equality

from robustnet.duality.data import Computed, Root, Selection, root_of, value_of
from robustnet.duality.elimination import Substitution
from robustnet.duality.terms import Terms
from robustnet.typesetting.algebra import Sum, single
from robustnet.typesetting.formula import Formula, call, joined, plain
from robustnet.typesetting.indices import places_subscript
from robustnet.typesetting.names import words
from robustnet.typesetting.sheet import Row
from robustnet.typesetting.writer import Writer, terms_of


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
            limit, substitution = limit_on(z), Substitution()
            if limit is not None and substitution.solve(coefficients[id(row)], {id(z)}):
                hidden.add(id(limit))
                return substitution.within(limit)
        return row

    rows = [(row, folded(row)) for row in dual.constraints]
    return [
        Row(shown, (partners[id(row)],), is_derived=shown is row)
        if id(row) in partners
        else Row(row)
        for row, shown in rows
        if id(row) not in hidden
    ]


@terms_of.register
def _selection(selection: Selection, writer: Writer) -> Sum:
    """e₃ is a unit vector, and E with a subscript has several as its columns."""
    symbols = writer.symbols
    is_one = len(selection.places) == 1
    letter = symbols.spare(("selection", is_one), "e" if is_one else "E")
    meaning = "unit vector i" if is_one else "the columns i of the identity"
    symbols.note(("selection", is_one), joined([letter.sub(plain("i")), words(f": {meaning}")]))
    places = places_subscript(selection.places, selection.names_of_places, symbols)
    return single(letter.sub(places), selection.size == 1)


@terms_of.register
def _root(root: Root, writer: Writer) -> Sum:
    """Any F with FFᵀ = P gives the same problem, so it is shown as the symmetric one."""
    half = writer.formula(root.source).sup(plain("1/2"))
    return single(Formula(half.latex, half.text, half.binding, transpose=half), is_scalar=False)


@terms_of.register
def _computed(data: Computed, writer: Writer) -> Sum:
    if data.function is value_of:
        return writer.terms(data.source)
    if data.function is root_of:
        return _root(data, writer)
    return single(call("Jacobian", writer.formula(data.source)).T, is_scalar=False)
