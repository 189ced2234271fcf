"""How far prices can move before a bank defaults, or becomes insolvent."""

import numpy as np
import pandas as pd

from robustnet.analysis.insolvency import find_insolvency, has_corners
from robustnet.analysis.model import Model
from robustnet.engine.solvency import Limit, insolvent, solvent_scale
from robustnet.inputs import Array
from robustnet.problems.geometry import HORIZON, last_within
from robustnet.progress import Deadline
from robustnet.results import Margin

# Without vertices, solvency is proven this close to the brink.
PROOF_GAP = 1e-7
_JUST_PAST = 1 + 1e-9


def default_margin(model: Model) -> Margin:
    """The least, over banks, of the ε at which the bank's worst shock takes its net worth."""
    system = model.system
    failed = system.worth < -system.tolerance
    if failed.any():
        return _margin(model, "default", 0.0, 0.0, None, failed)
    value, banks = model.geometry.first_reach(-model.exposure, _net_worth(model))
    return _margin(
        model, "default", value, value, -model.exposure[banks[0]] if banks.size else None, banks
    )


def bank_margins(model: Model) -> pd.Series:
    """Each bank's margin if all others pay it in full, the weakest first."""
    reach = model.geometry.reach(-model.exposure, _net_worth(model))
    reach[model.system.worth < -model.system.tolerance] = 0.0
    return model.network._by_bank(reach, "default_margin").sort_values(kind="stable")


def insolvency_margin(model: Model, deadline: Deadline) -> Margin:
    """The greatest ε at which every shock leaves outside creditors whole."""
    brink = model.answers.get("insolvency") or _find_brink(model, deadline)
    margin = _margin(model, "insolvency", *brink)
    if margin.exact:  # Otherwise more time may do better.
        model.answers["insolvency"] = brink
    return margin


def _net_worth(model: Model) -> Array:
    return np.where(model.system.worth > model.system.tolerance, model.system.worth, 0.0)


def _margin(
    model: Model,
    kind: str,
    safe: float,
    upper: float,
    gain: Array | None,
    banks: Array,
    uniform_bound: float | None = None,
) -> Margin:
    point = np.zeros(model.exposure.shape[1])
    if gain is not None and 0 < upper < np.inf:
        point = model.region(upper).extreme(gain[None])[0]
    shock = model.network._by_asset(model.shock(point), "shock")
    return Margin(
        kind, safe, upper, safe == upper, shock, model.network._banks_at(banks), uniform_bound
    )


def _find_brink(
    model: Model, deadline: Deadline
) -> tuple[float, float, Array | None, Array, float]:
    """Lower an upper bound by one violated limit after another, until no shock violates any."""
    system, geometry, exposure = model.system, model.geometry, model.exposure
    if (failed := insolvent(system, system.worth)).any():
        return 0.0, 0.0, None, failed, 0.0
    uniform, first_limit = _uniform_bound(model)
    safe = uniform
    if np.isinf(uniform):
        return np.inf, np.inf, None, np.zeros(len(system), dtype=bool), np.inf
    upper, first = geometry.first_reach(-exposure, np.maximum(system.worth + system.owed, 0.0))
    gain, bank = (-exposure[first[0]], first[:1]) if first.size else (None, first)

    tried: list[Array] = []

    def tighten(point: Array) -> bool:
        direction = point / (np.abs(point).max() or 1.0)
        if geometry.scales and any(np.array_equal(direction, other) for other in tried):
            return False
        tried.append(direction)
        return obey(solvent_scale(system, -exposure @ point, _JUST_PAST)[1])

    def obey(limit: Limit | None) -> bool:
        nonlocal upper, gain, bank
        if limit is None:
            return False
        pressure = -limit.mix @ exposure
        reach = float(geometry.reach(pressure[None], np.array([limit.room]))[0])
        if lowered := reach < upper:
            upper, gain, bank = reach, pressure, np.array([limit.bank])
        return lowered

    def descend() -> None:
        while gain is not None and upper > safe * (1 + 1e-12):
            before = upper
            if not tighten(model.region(upper).extreme(gain[None])[0]) or upper > before * (
                1 - 1e-13
            ):
                return

    obey(first_limit)
    descend()
    if (suspects := model.unit_vertices) is not None:
        # A vertex that is solvent at some ε stays so below it, so each pass has fewer.
        while len(suspects):
            outside = model.outcomes(suspects * upper * _JUST_PAST)[:, 1]
            suspects, outside = suspects[outside > 0], outside[outside > 0]
            if not any(tighten(vertex * upper) for vertex in suspects[np.argsort(-outside)]):
                break
        safe = upper

    undecided = np.inf
    while safe < upper * (1 - 1e-12):
        top = upper if np.isfinite(upper) else HORIZON * max(uniform, 1.0)
        aim = top if has_corners(model, top) else top * (1 - PROOF_GAP)
        probe = min(aim, (safe + undecided) / 2)
        point, proven = find_insolvency(model, probe, deadline.share(0.5))
        if point is not None and tighten(point):
            descend()
        elif proven:
            safe = upper if probe == aim else probe
        else:
            undecided = probe
        if deadline.passed() or undecided - safe < 1e-4 * safe:
            break
    if safe >= upper * (1 - PROOF_GAP):
        safe = upper

    at_brink = np.zeros(len(system), dtype=bool)
    if gain is not None:
        past = upper * _JUST_PAST
        for point in (
            model.region(past).extreme(gain[None]) if suspects is None else suspects * past
        ):
            at_brink |= insolvent(system, model.worth(point))
        at_brink[bank] |= not at_brink.any()
    return safe, upper, gain, at_brink, min(uniform, safe)


def _uniform_bound(model: Model) -> tuple[float, Limit | None]:
    """The paper's LP: every bank meets its own worst shock at the same time."""
    system, geometry = model.system, model.geometry

    def drain(eps: float) -> Array:
        return geometry.support(-model.exposure, eps)

    def reach(limit: Limit) -> float:
        rows = np.flatnonzero(limit.mix)
        return last_within(
            lambda eps: float(limit.mix[rows] @ geometry.support(-model.exposure[rows], eps)),
            limit.room,
        )

    scale, limit = solvent_scale(system, drain(1.0))
    if geometry.scales:
        return scale, limit
    bound, probe, binding = np.inf, HORIZON * (max(scale, 1.0) if limit else 1.0), None
    while True:
        scale, limit = solvent_scale(system, drain(probe))
        if limit is None or scale >= 1 - 1e-9 or not (probe := reach(limit)) < bound:
            return bound, binding
        bound, binding = probe, limit
