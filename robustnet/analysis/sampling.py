"""Clear many shocks: random ones of given sizes, or the user's own."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.analysis.worst_case import EXACT, find_worst_on_grid, meet, worst_case
from robustnet.clearing.eisenberg_noe.batch import chunks
from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import Batched, HasEquations, refusal
from robustnet.progress import Deadline, progress, run_tasks, time_limited
from robustnet.results import Samples
from robustnet.shocks.geometry import Geometry
from robustnet.shocks.market.moves import review_scenarios
from robustnet.shocks.regions.base import Region
from robustnet.shocks.sizes import size_of
from robustnet.units import without_units

# A task for an executor is this many chunks, since each carries the network with it.
_CHUNKS_IN_TASK = 4


def sample_losses(
    stressed: StressedNetwork,
    grid: Array,
    runs: int,
    random: np.random.Generator,
    falling: bool,
    executor: Executor | None,
) -> Samples:
    """The same random directions at every size, each taken to the edge of the set."""
    geometry = stressed.geometry
    directions = geometry.unit.draw(runs, random)
    if falling:
        directions = _turned_down(directions, geometry)
    if geometry.scales:
        points = grid[:, None, None] * _to_boundary(geometry.unit, directions)
    else:
        points = np.array([_to_boundary(geometry.at(eps), directions) for eps in grid])
    shocks = geometry.shock(points.reshape(len(grid) * runs, -1))
    results = _cleared(stressed, np.split(shocks, len(grid)), executor).reshape(len(grid), runs, -1)
    sizes, numbers = pd.Index(grid, name="eps"), pd.RangeIndex(runs, name="run")
    losses, outside = (pd.DataFrame(results[:, :, column], sizes, numbers) for column in (0, 1))
    rows = pd.MultiIndex.from_product([sizes, numbers])
    return Samples(losses, outside, pd.DataFrame(shocks, rows, stressed.arrays.assets.view()))


def clear_scenarios(
    stressed: StressedNetwork, scenarios: Any, executor: Executor | None, time_limit: float | None
) -> pd.DataFrame:
    """A row of outcomes for each row of shocks. With a `time_limit`, also its size's worst case."""
    assets = stressed.arrays.assets
    if isinstance(scenarios, pd.DataFrame):
        labels, table = scenarios.index, _by_asset(scenarios, assets, stressed.arrays.prices)
    else:
        table = inputs.floats(scenarios, "scenarios")
        labels = pd.RangeIndex(len(table) if table.ndim else 0, name="scenario")
    if not len(labels):
        raise InputError("scenarios needs a row for each scenario and a column for each asset.")
    shocks = inputs.matrix(
        table, pd.Index(list(labels), name="scenario", tupleize_cols=False), assets, "scenarios"
    )
    review_scenarios(shocks, stressed.arrays.prices, labels, assets)
    results = _cleared(stressed, [shocks], executor)
    columns = ["loss", "external_loss", "defaults", "insolvencies"]
    table = pd.DataFrame(results, labels, columns).astype({"defaults": int, "insolvencies": int})
    if time_limit is None:
        return table
    sizes = np.array([size_of(stressed.geometry, shock) for shock in shocks])
    attained = results[:, 0]
    if isinstance(stressed, HasEquations):
        attained = stressed.attained(shocks, attained)
    with time_limited("Worst cases", time_limit) as deadline:
        return table.assign(size=sizes, **_worst_at(stressed, sizes, attained, deadline))


def _by_asset(scenarios: pd.DataFrame, assets: pd.Index, prices: Array) -> Array:
    """Assets that are left out do not move. Under "bonds (%)" stand per cent of today's price."""
    names, wholes = without_units(scenarios.columns, assets)
    places = inputs.positions(names, assets, "scenarios", complete=False)
    per_number = np.where(np.equal(wholes, 1), 1.0, prices[places] / wholes)
    table = np.zeros((len(scenarios), len(assets)))
    table[:, places] = inputs.floats(scenarios, "scenarios") * per_number
    return table


def _worst_at(
    stressed: StressedNetwork, sizes: Array, own: Array, deadline: Deadline
) -> dict[str, Array]:
    loss, bound = np.full((2, len(sizes)), np.nan)
    grid = np.unique(sizes[sizes < np.inf])
    for eps, found in zip(grid, find_worst_on_grid(stressed, grid, EXACT, deadline), strict=True):
        case = worst_case(stressed, eps, found, EXACT)
        # A scenario is itself a shock of its size, and a search that is cut short may miss it.
        loss[sizes == eps] = max(case.loss, own[sizes == eps].max())
        bound[sizes == eps] = max(case.upper_bound, own[sizes == eps].max())
    return {"worst_loss": loss, "upper_bound": bound, "exact": meet(stressed, loss, bound)}


def _cleared(stressed: StressedNetwork, groups: list[Array], executor: Executor | None) -> Array:
    # The split does not depend on the executor, so neither do the numbers.
    banks = len(stressed.arrays.banks) // _CHUNKS_IN_TASK
    if not isinstance(stressed, Batched):  # Small tasks keep all workers busy.
        banks = max(banks, 4000)
    tasks = [(group[rows],) for group in groups for rows in chunks(len(group), banks)]
    results = np.vstack(run_tasks(stressed.clear_many, tasks, len(tasks), executor, "Clearing"))
    if np.isinf(results[:, 0]).any():
        raise refusal(stressed, np.vstack(groups)[results[:, 0].argmax()])
    return results


def _turned_down(directions: Array, geometry: Geometry) -> Array:
    """Make every price fall where the set allows that, and prices fall on the whole if not."""
    if geometry.scale is not None:
        return -np.abs(directions) * np.sign(geometry.scale)
    loadings, shocks = geometry.loadings, geometry.move(directions)
    falls = -np.abs(shocks)
    points = np.linalg.lstsq(loadings, falls.T)[0].T
    possible = np.asarray(np.isclose(points @ loadings.T, falls, rtol=1e-6, atol=0.0).all(axis=1))
    on_the_whole = np.where(shocks.sum(axis=1)[:, None] > 0, -directions, directions)
    return np.where(possible[:, None], points, on_the_whole)


def _to_boundary(region: Region, directions: Array) -> Array:
    parts = np.array_split(directions, min(len(directions), 20))
    with progress("Drawing shocks", len(parts)) as bar:
        for part, rows in enumerate(parts):
            parts[part] = region.boundary(rows)
            bar.update()
    return np.vstack(parts)
