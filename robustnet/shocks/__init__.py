"""Shock sets: which price moves δ count as having size ε."""

from robustnet.shocks.custom import Custom
from robustnet.shocks.geometry import ShockSet
from robustnet.shocks.sets import Ball, Budget, Ellipsoid, Factors

__all__ = ["Ball", "Budget", "Custom", "Ellipsoid", "Factors", "ShockSet"]
