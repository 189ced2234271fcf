"""How losses spread from bank to bank."""

from robustnet.models.black_cox import BlackCox
from robustnet.models.cascade import Cascade
from robustnet.models.debt_rank import DebtRank
from robustnet.models.default_costs import DefaultCosts
from robustnet.models.eisenberg_noe import EisenbergNoe
from robustnet.models.fire_sales import FireSales
from robustnet.models.merton import Merton
from robustnet.models.valuation import Valuation

__all__ = [
    "BlackCox",
    "Cascade",
    "DebtRank",
    "DefaultCosts",
    "EisenbergNoe",
    "FireSales",
    "Merton",
    "Valuation",
]
