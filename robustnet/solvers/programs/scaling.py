"""How large each variable and each row of a program is, whatever units it is written in.

The size of a variable is a guess at how far it ranges, and that of a row is its largest term.
G has no units of its own, so sizes start at the limits b and the bounds, and spread from there
through the rows. Changing the unit of any variable or row changes its size alike, unless that
makes an entry look like rounding.

The sizes are rules of thumb: any positive ones give an equivalent program. Only three things here
are needed for that. An integer has the size 1, `row_sizes` suits each cone, and
`exponential_shift` makes up for what it cannot (docs/proofs.md#scaling-changes-no-solution).
"""

import numpy as np
from scipy import sparse

from robustnet.array_types import Floats, Indices
from robustnet.solvers.programs.bounds import finite_or_zero
from robustnet.solvers.programs.conic import Cones, ConicProgram

# Sizes spread one row further in each round. Along a longer chain they are taken as alike.
_ROUNDS = 20
# One row that is all but zero lowers a size to no less than this part of what the others allow.
_LEAST_PART_OF_TYPICAL = 1e-7
# Of the largest entry in both its row and its column. Inverting a matrix leaves such for zeros.
_NEGLIGIBLE_ENTRY = 1e-10
# A ratio of two sizes in one cone. Closer ones can be shared, at the cost of no digits that matter.
_FAR_APART = 100.0


def column_sizes(program: ConicProgram, known: Floats, guesses: Floats | None = None) -> Floats:
    """Fill in the sizes that are 0 in `known`: each as large as it can be, yet dominate no row.

    `guesses` serve for variables that no limit reaches, as in a program with b = 0.
    """
    sizes = known.copy()
    sizes[program.integer] = 1.0
    entries = _telling_entries(program.rows)
    for rounds_left in reversed(range(_ROUNDS)):
        is_open = sizes[entries.col] == 0
        if not is_open.any():
            break
        rows = entries.row[is_open]
        columns = entries.col[is_open]
        largest = _largest_terms(program, program.limits, sizes)
        room = _shared_within_cones(largest, program.cones, may_guess=False)[rows]

        # Where no row with a size holds an open variable, fall back on ever weaker evidence.
        if not room.any() and guesses is not None and guesses[columns].any():
            sizes = np.where(sizes > 0, sizes, guesses)
            continue
        if not room.any() and rounds_left:
            room = _shared_within_cones(largest, program.cones, may_guess=True)[rows]
        allowed = room / np.abs(entries.data[is_open])
        if not allowed.any():
            break
        _set_sizes(sizes, columns[allowed > 0], allowed[allowed > 0], program.cones)

    typical = np.exp(np.log(sizes[sizes > 0]).mean()) if sizes.any() else 1.0
    return power_of_two(np.where(sizes > 0, sizes, typical))


def _set_sizes(sizes: Floats, columns: Indices, allowed: Floats, cones: Cones) -> None:
    """Give each column the least size that a row allows it, unless that is far below the others."""
    logs = np.log(allowed)
    counts = np.bincount(columns, minlength=len(sizes))
    new = np.flatnonzero(counts)
    least = np.full(len(sizes), np.inf)
    np.minimum.at(least, columns, logs)
    if cones.are_linear:
        typical = np.bincount(columns, logs)[new] / counts[new]
    else:  # Squares lie twice as far apart, too far to start low.
        most = np.full(len(sizes), -np.inf)
        np.maximum.at(most, columns, logs)
        typical = most[new]
    sizes[new] = np.exp(np.maximum(least[new], typical + np.log(_LEAST_PART_OF_TYPICAL)))


def row_sizes(program: ConicProgram, limits: Floats, sizes: Floats) -> Floats:
    """Each row's largest term. The rows of a cone get sizes that leave it the same cone.

    They share one size, except that u and v keep their own where x has their geometric mean, and
    that z may keep its own in an exponential cone. (docs/proofs.md#scaling-changes-no-solution)
    """
    cones = program.cones
    largest = _shared_within_cones(_largest_terms(program, limits, sizes), cones, may_guess=True)
    result = power_of_two(np.where(largest > 0, largest, 1.0))
    places, powers = cones.means
    if not len(places):
        return result

    u = cones.edges[places]
    of_x = result[cones.edges[places + 1] - 1]
    mean = result[u] ** powers * result[u + 1] ** (1 - powers)
    growth = power_of_two(np.maximum(of_x / mean, 1.0))  # Where x outgrows the mean, all grow.
    by_cone = np.zeros(len(cones.edges) - 1)
    by_cone[places] = mean * growth

    fitted = np.append(np.zeros(cones.linear), cones.for_each_row(by_cone))
    fitted[u] = result[u] * growth
    fitted[u + 1] = result[u + 1] * growth
    return np.where(fitted > 0, fitted, result)


def exponential_shift(cones: Cones, row_sizes: Floats) -> sparse.csr_array | None:
    """What keeps an exponential cone the same once its rows are divided by their sizes.

    y·exp(x/y) ≤ z is y·exp((x − y·log k)/y) ≤ z/k. So z can have a size k times that of y, as an
    amount of money under a logarithm does, if x is shifted. None if no cone needs that.
    (docs/proofs.md#scaling-changes-no-solution)
    """
    x = cones.exponential
    logs = np.log(row_sizes[x + 2] / row_sizes[x + 1])
    if not logs.any():
        return None
    shape = (len(row_sizes),) * 2
    return (sparse.eye_array(shape[0]) - sparse.coo_array((logs, (x, x + 1)), shape=shape)).tocsr()


def objective_terms(program: ConicProgram, sizes: Floats, origin: Floats) -> Floats:
    """How much each variable can move the objective."""
    curvature = 0.0 if program.quadratic is None else program.quadratic.diagonal()
    return np.abs(program.gradient(origin)) * sizes + curvature * sizes**2 / 2


def power_of_two(sizes: Floats | float) -> Floats:
    """The nearest, since dividing by one of those loses no digit."""
    return np.exp2(np.round(np.log2(sizes)))


def _telling_entries(rows: sparse.csr_array) -> sparse.coo_array:
    """An entry that is nothing beside both its row and its column says nothing about sizes."""
    entries = rows.tocoo()
    factors = np.abs(entries.data)
    most_in_row = np.zeros(rows.shape[0])
    most_in_column = np.zeros(rows.shape[1])
    np.maximum.at(most_in_row, entries.row, factors)
    np.maximum.at(most_in_column, entries.col, factors)
    beside = np.minimum(most_in_row[entries.row], most_in_column[entries.col])
    kept = factors > _NEGLIGIBLE_ENTRY * beside
    places = entries.row[kept], entries.col[kept]
    return sparse.coo_array((entries.data[kept], places), rows.shape)


def _largest_terms(program: ConicProgram, limits: Floats, sizes: Floats) -> Floats:
    """In each row, its limit included. It is 0 while nothing in the row has a size."""
    rows = program.rows
    largest = np.abs(finite_or_zero(limits))
    filled = np.flatnonzero(np.diff(rows.indptr))
    terms = np.maximum.reduceat(np.abs(rows.data) * sizes[rows.indices], rows.indptr[filled])
    largest[filled] = np.maximum(largest[filled], terms)
    return largest


def _shared_within_cones(largest: Floats, cones: Cones, may_guess: bool) -> Floats:
    """Give the rows of each cone their largest size, but for those that have units of their own.

    In |x| ≤ uᵃ·v¹⁻ᵃ, any two of the three sizes give the third. If it `may_guess`, one alone
    stands for the other two.
    """
    if cones.are_linear:
        return largest
    places, a = cones.means
    first = cones.edges[places]
    shared = largest.copy()
    shared[np.append(first, first + 1)] = 0.0
    by_cone = np.maximum.reduceat(shared, cones.edges[:-1])

    u = largest[first]
    v = largest[first + 1]
    x = by_cone[places]
    guess = np.maximum.reduce([u, v, x]) if may_guess else np.zeros(len(x))

    def first_known(own: Floats, implied: Floats) -> Floats:
        return np.where(own > 0, own, np.where(finite_or_zero(implied) > 0, implied, guess))

    with np.errstate(all="ignore"):
        by_cone[places] = first_known(x, u**a * v ** (1 - a))
        shared[cones.linear :] = cones.for_each_row(by_cone)
        shared[first] = first_known(u, (x / v ** (1 - a)) ** (1 / a))
        shared[first + 1] = first_known(v, (x / u**a) ** (1 / (1 - a)))
    return _apart_in_exponentials(shared, largest, cones, may_guess)


def _apart_in_exponentials(shared: Floats, own: Floats, cones: Cones, may_guess: bool) -> Floats:
    """In y·exp(x/y) ≤ z, a z that is far from x and y keeps its own size, and they share theirs.

    So one side says little of the other, and stands for it only as a guess.
    """
    x = cones.exponential
    of_exponent = np.maximum(own[x], own[x + 1])
    of_z = own[x + 2]
    smaller = np.minimum(of_exponent, of_z)
    is_apart = np.maximum(of_exponent, of_z) > _FAR_APART * smaller
    if may_guess:
        is_apart &= smaller > 0
    shared[x[is_apart]] = of_exponent[is_apart]
    shared[x[is_apart] + 1] = of_exponent[is_apart]
    shared[x[is_apart] + 2] = of_z[is_apart]
    return shared
