"""How large each variable and each row of a program is, whatever units it is written in.

G has no units of its own, so sizes start at the limits b and the bounds, and spread from there
through the rows. Changing the unit of any variable or row changes its size alike, unless
that makes an entry look like rounding dust.
"""

import numpy as np
from scipy import sparse

from robustnet.inputs import Array
from robustnet.solvers.programs.conic import Cones, ConicProgram

_WAVES = 20  # Sizes spread one row further in each. Along a longer chain they are taken as alike.
# A size is not lowered further than this by one bound, or one row, that is all but zero.
_BY_A_BOUND, _BY_A_ROW = 1e-4, 1e-7
_DUST = 1e-10  # Such as the rounding that inverting a matrix leaves in place of zeros.
_FAR_APART = 100.0  # Closer sizes in one cone cost no digits that matter.
_DWARFED = 1e5  # A bound that is loose by less costs digits, which refinement wins back.


class Bounds:
    """The linear rows that hold one variable alone, which solvers take as its bounds."""

    def __init__(self, program: ConicProgram) -> None:
        rows, cones, self._count = program.rows, program.cones, len(program.cost)
        self.rows = np.flatnonzero(np.diff(rows.indptr[: cones.linear + 1]) == 1)
        columns, factors = rows.indices[rows.indptr[self.rows]], rows.data[rows.indptr[self.rows]]
        self._entries, is_equation = rows.tocoo(), self.rows < cones.zero
        self._sides = [
            (self.rows[chosen], columns[chosen], factors[chosen], sign)
            for sign in (-1, 1)
            for chosen in [is_equation | (sign * factors > 0)]
        ]

    def tightest(self, limits: Array) -> tuple[Array, Array]:
        """The lower and the upper bound of each variable."""
        ends = np.full((2, self._count), np.inf)
        for end, (rows, columns, factors, sign) in zip(ends, self._sides, strict=True):
            np.minimum.at(end, columns, sign * limits[rows] / factors)
        return -ends[0], ends[1]

    def sizes(self, limits: Array) -> Array:
        """For a variable that is bounded on both sides its size, and otherwise 0."""
        (lower, upper), loosest = self.tightest(limits), np.zeros(self._count)
        tightest = np.maximum(np.abs(lower), np.abs(upper))
        for rows, columns, factors, _ in self._sides:
            np.maximum.at(loosest, columns, np.abs(_finite(limits[rows]) / factors))
        sizes = _finite(np.maximum(tightest, _BY_A_BOUND * loosest))
        # A bound that dwarfs the limit of every other row of its variable stands for "no limit".
        entries, factors, is_fixed = self._entries, np.abs(self._entries.data), lower == upper
        shared, most = np.abs(_finite(limits)), np.zeros(self._count)
        if is_fixed[sizes > 0].any():
            np.maximum.at(shared, entries.row, factors * (sizes * is_fixed)[entries.col])
        shared[self.rows] = 0.0
        np.maximum.at(most, entries.col, shared[entries.row] / factors)
        return np.where((most > 0) & (sizes > _DWARFED * most) & ~is_fixed, 0.0, sizes)

    def absorb(self, residual: Array, limits: Array, multipliers: Array) -> None:
        """Turn reduced costs into the multipliers of the bounds: the last of equals gets it all."""
        for end, side in zip(self.tightest(limits), self._sides, strict=True):
            rows, columns, factors, sign = side
            pressed = (limits[rows] / factors == end[columns]) & (sign * residual[columns] < 0)
            winner = np.full(self._count, -1)
            np.maximum.at(winner, columns, np.where(pressed, np.arange(len(rows)), -1))
            winner = winner[(winner >= 0) & np.isfinite(end)]
            multipliers[rows[winner]] = -residual[columns[winner]] / factors[winner]
            residual[columns[winner]] = 0.0


def column_sizes(program: ConicProgram, known: Array, guesses: Array | None = None) -> Array:
    """Fill in the sizes that are 0 in `known`: each as large as it can be, yet dominate no row.

    `guesses` serve for variables that no limit reaches, as in a program with b = 0.
    """
    sizes, entries = known.copy(), _without_dust(program.rows)
    sizes[program.integer] = 1.0
    for wave in range(_WAVES):
        open_ = sizes[entries.col] == 0
        if not open_.any():
            break
        rows, columns, factors = entries.row[open_], entries.col[open_], np.abs(entries.data[open_])
        largest = _largest_terms(program, program.limits, sizes)
        allowed = _within_cones(largest, program.cones, guess=False)[rows] / factors
        if not allowed.any() and guesses is not None and guesses[columns].any():
            sizes = np.where(sizes > 0, sizes, guesses)
            continue
        if not allowed.any() and wave < _WAVES - 1:
            allowed = _within_cones(largest, program.cones, guess=True)[rows] / factors
        if not allowed.any():
            break
        columns, logs = columns[allowed > 0], np.log(allowed[allowed > 0])
        least, counts = np.full(len(sizes), np.inf), np.bincount(columns, minlength=len(sizes))
        np.minimum.at(least, columns, logs)
        new = np.flatnonzero(counts)
        typical = np.bincount(columns, logs)[new] / counts[new]
        if not program.cones.are_linear:  # Squares lie twice as far apart, too far to start low.
            np.maximum.at(most := np.full(len(sizes), -np.inf), columns, logs)
            typical = most[new]
        sizes[new] = np.exp(np.maximum(least[new], typical + np.log(_BY_A_ROW)))
    rest = np.exp(np.log(sizes[sizes > 0]).mean()) if sizes.any() else 1.0
    return power_of_two(np.where(sizes > 0, sizes, rest))


def row_sizes(program: ConicProgram, limits: Array, sizes: Array) -> Array:
    """Each row's largest term. The rows of a cone get sizes that leave it the same cone."""
    cones = program.cones
    largest = _within_cones(_largest_terms(program, limits, sizes), cones, guess=True)
    result = power_of_two(np.where(largest > 0, largest, 1.0))
    if len(cones.means[0]):
        (blocks, powers), tops = cones.means, result[cones.edges[1:] - 1]
        first = cones.edges[blocks]
        # Where x outgrows the mean of u and v, both grow with it.
        mean = result[first] ** powers * result[first + 1] ** (1 - powers)
        growth = power_of_two(np.maximum(tops[blocks] / mean, 1.0))
        ends = result[first] * growth, result[first + 1] * growth
        tops[blocks] = mean * growth
        is_a_mean = np.repeat(np.isin(np.arange(len(tops)), blocks), np.diff(cones.edges))
        result[cones.linear :][is_a_mean] = np.repeat(tops, np.diff(cones.edges))[is_a_mean]
        result[first], result[first + 1] = ends
    return result


def exponential_shift(cones: Cones, row_sizes: Array) -> sparse.csr_array | None:
    """What keeps an exponential cone the same once its rows are divided by their sizes.

    y·exp(x/y) ≤ z is y·exp((x − y·log s)/y) ≤ z/s. So z can have a size s times that of y, as an
    amount of money under a logarithm does, if x is shifted. None if no cone needs that.
    """
    x = cones.exponential
    logs = np.log(row_sizes[x + 2] / row_sizes[x + 1])
    if not logs.any():
        return None
    shape = (len(row_sizes),) * 2
    return (sparse.eye_array(shape[0]) - sparse.coo_array((logs, (x, x + 1)), shape=shape)).tocsr()


def objective_terms(program: ConicProgram, sizes: Array, origin: Array) -> Array:
    """How much each variable can move the objective."""
    curvature = 0.0 if program.quadratic is None else program.quadratic.diagonal()
    return np.abs(program.gradient(origin)) * sizes + curvature * sizes**2 / 2


def power_of_two(sizes: Array | float) -> Array:
    """The nearest, since dividing by one of those loses no digit."""
    return np.exp2(np.round(np.log2(sizes)))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _without_dust(rows: sparse.csr_array) -> sparse.coo_array:
    """An entry that is nothing beside both its row and its column says nothing about sizes."""
    entries, factors = rows.tocoo(), np.abs(rows.data)
    if factors.min(initial=np.inf) > _DUST * factors.max(initial=0.0):
        return entries
    most_in_row, most_in_column = np.zeros(rows.shape[0]), np.zeros(rows.shape[1])
    np.maximum.at(most_in_row, entries.row, factors)
    np.maximum.at(most_in_column, entries.col, factors)
    kept = factors > _DUST * np.minimum(most_in_row[entries.row], most_in_column[entries.col])
    return sparse.coo_array(
        (entries.data[kept], (entries.row[kept], entries.col[kept])), rows.shape
    )


def _largest_terms(program: ConicProgram, limits: Array, sizes: Array) -> Array:
    rows, largest = program.rows, np.abs(_finite(limits))
    filled = np.flatnonzero(np.diff(rows.indptr))
    terms = np.maximum.reduceat(np.abs(rows.data) * sizes[rows.indices], rows.indptr[filled])
    largest[filled] = np.maximum(largest[filled], terms)
    return largest


def _within_cones(largest: Array, cones: Cones, guess: bool) -> Array:
    """Share sizes among a cone's rows. Of u, v and x, any two give the third.

    With `guess`, one alone stands for the other two.
    """
    if cones.are_linear:
        return largest
    (blocks, a), result = cones.means, largest.copy()
    first = cones.edges[blocks]
    u, v = largest[first], largest[first + 1]
    result[first] = result[first + 1] = 0.0
    tops = np.maximum.reduceat(result, cones.edges[:-1])
    x = tops[blocks]
    with np.errstate(all="ignore"):
        implied = (x / v ** (1 - a)) ** (1 / a), (x / u**a) ** (1 / (1 - a)), u**a * v ** (1 - a)
    alone = np.maximum.reduce([u, v, x]) * guess
    u, v, tops[blocks] = (
        np.where(own > 0, own, np.where(_finite(other) > 0, other, alone))
        for own, other in zip((u, v, x), implied, strict=True)
    )
    result[cones.linear :] = np.repeat(tops, np.diff(cones.edges))
    result[first], result[first + 1] = u, v
    return _apart_in_exponentials(result, largest, cones, guess)


def _apart_in_exponentials(shared: Array, own: Array, cones: Cones, guess: bool) -> Array:
    """In y·exp(x/y) ≤ z, a z that is far from x and y keeps its own size, and they keep theirs.

    So one side says little of the other, and stands for it only as a `guess`.
    """
    x = cones.exponential
    exponent, power = np.maximum(own[x], own[x + 1]), own[x + 2]
    smaller, larger = np.minimum(exponent, power), np.maximum(exponent, power)
    apart = (larger > _FAR_APART * smaller) & ((smaller > 0) | (not guess))
    shared[x[apart]] = shared[x[apart] + 1] = exponent[apart]
    shared[x[apart] + 2] = power[apart]
    return shared
