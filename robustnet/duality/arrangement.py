"""The Lagrangian's terms as an objective and rows, in the order and on the sides that read best."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import cvxpy as cp
from cvxpy.constraints import Equality, Inequality

from robustnet.duality.lagrangian import Pairing
from robustnet.duality.terms import Term, Terms, inner, is_ones


def dual_function(pairings: list[Pairing], gains: list[Term], sense: float) -> cp.Expression:
    """sense·g(y), with a factor that terms share taken out: (w − β)ᵀp̄ − (c̄ + Sδ)ᵀλ."""
    pairings = [each._replace(factor=sense * each.factor) for each in pairings]
    place_of = {id(each): place for place, each in enumerate(pairings)}
    placed: list[tuple[int, Term]] = []
    alone: list[Pairing] = []
    for group in _grouped(pairings, lambda each: id(each.weight)):
        if len(group) == 1 or is_ones(group[0].weight):
            alone += group
            continue
        constants = (Term(each.factor, each.constant) for each in group)
        placed.append((place_of[id(group[0])], _times_sum(constants, group[0].weight)))
    for group in _grouped(alone, lambda each: id(each.constant)):
        weights = (Term(each.factor, each.weight) for each in group)
        placed.append((place_of[id(group[0])], _times_sum(weights, group[0].constant)))
    terms = [term for _, term in sorted(placed, key=lambda each: each[0])]
    terms += [Term(sense * factor, body) for factor, body in gains]
    return _positive_first(Terms.collected((), terms)).expression()


def coefficient_row(coefficient: Terms, sign_row: cp.Constraint | None) -> cp.Constraint:
    """coefficient = 0, or ≥ 0 for a variable with a `sign_row`.

    cvxpy gives a ≤ b and a = b the multiplier of a − b. That is −coefficient here, so the
    multiplier is the primal's variable, sign included.
    """
    if isinstance(sign_row, cp.PSD):
        # The row bears on the symmetric part alone, which a transpose leaves as it is.
        return cp.PSD(_positive_first(coefficient).mapped(_unturned, sign_row.shape).expression())
    more, less = _sides(coefficient)
    kind = Equality if sign_row is None else Inequality
    return kind(less.expression(), more.expression())


def slack(coefficient: Terms, sign_row: cp.Constraint) -> cp.Expression:
    """The multiplier of x ≥ 0, which is the coefficient of x without it."""
    value = _positive_first(coefficient).expression()
    if isinstance(sign_row, cp.PSD) and not value.is_symmetric():
        return (value + cp.swapaxes(value, -1, -2)) / 2
    return value


def _sides(coefficient: Terms) -> tuple[Terms, Terms]:
    """`more` and `less`, whose difference is the coefficient.

    The data stands on one side and the variables on the other, as in Aᵀλ ≤ c. Without data, or
    if that would leave only minus signs, each variable goes where its first term is positive.
    """
    shape = coefficient.shape
    groups = _grouped(coefficient.terms, lambda term: tuple(x.id for x in term.body.variables()))
    groups = [sorted(group, key=lambda term: _depth(term.body)) for group in groups]
    groups.sort(key=lambda group: (sum(_depth(term.body) for term in group), len(group)))
    data = next((group for group in groups if group[0].body.is_constant()), None)
    rest = [group for group in groups if group is not data]
    more: list[list[Term]] = []
    less: list[list[Term]] = []
    if data is not None and any(_is_positive(group) != _is_positive(data) for group in rest):
        more, less = ([data], rest) if _is_positive(data) else (rest, [data])
    else:
        for group in groups:
            (more if _is_positive(group) else less).append(group)
    more.sort(key=lambda group: not _is_positive(group))
    less.sort(key=_is_positive)
    return Terms(shape, _joined(more)), -Terms(shape, _joined(less))


def _times_sum(terms: Iterable[Term], shared: cp.Expression) -> Term:
    """⟨Σ terms, shared⟩, with a sign or a number that they all have in front."""
    summed = Terms.collected(shared.shape, terms)
    if not summed.terms:
        return Term(0.0, shared)
    factors = [term.factor for term in summed.terms]
    in_front = factors[0] if len(set(factors)) == 1 else -1.0 if max(factors) < 0 else 1.0
    inside = _positive_first(summed.scaled(1 / in_front))
    left = inside.terms[0].body if len(factors) == 1 else inside.expression()
    # One vector of data goes first, as in bᵀy.
    is_swapped = len(factors) == 1 and left.ndim > 0 and not left.is_constant()
    count, product = inner(shared, left) if is_swapped else inner(left, shared)
    return Term(in_front * count, product)


def _unturned(matrix: cp.Expression) -> cp.Expression:
    return matrix.args[0] if isinstance(matrix, cp.transpose) and matrix.ndim == 2 else matrix


def _positive_first(terms: Terms) -> Terms:
    return Terms(terms.shape, tuple(sorted(terms.terms, key=lambda term: term.factor < 0)))


def _is_positive(group: list[Term]) -> bool:
    return group[0].factor > 0


def _joined(groups: list[list[Term]]) -> tuple[Term, ...]:
    return tuple(term for group in groups for term in group)


def _depth(body: cp.Expression) -> int:
    """0 for a bare letter, which goes first."""
    return int(bool(body.args))


def _grouped(items: Iterable, key: Callable) -> list[list]:
    groups = defaultdict(list)
    for each in items:
        groups[key(each)].append(each)
    return list(groups.values())
