"""Shock sets: which price moves δ count as having size ε."""

from robustnet.shocks.bounded import Bounded
from robustnet.shocks.custom import Custom
from robustnet.shocks.geometry import ShockSet
from robustnet.shocks.sets import Ball, Budget, Ellipsoid, Factors

__all__ = ["Ball", "Bounded", "Budget", "Custom", "Ellipsoid", "Factors", "ShockSet"]
