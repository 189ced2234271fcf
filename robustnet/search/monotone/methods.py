"""The methods of the monotone search, in the order in which they get their turn."""

from robustnet.search.base import Ascent, Method
from robustnet.search.monotone.boxes import Boxes
from robustnet.search.monotone.losses import MonotoneSearch

MONOTONE_METHODS: list[Method[MonotoneSearch]] = [Ascent(), Boxes()]
