"""What an array holds. The inner layers work with these three kinds, and never mix them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# Real numbers: amounts of money, shares of them, price moves and slopes.
Floats: TypeAlias = NDArray[np.floating]
# A yes or no for each bank, asset or scenario.
Mask: TypeAlias = NDArray[np.bool_]
# Positions in another array, or counts.
Indices: TypeAlias = NDArray[np.integer]
