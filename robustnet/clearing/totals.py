"""What is kept of each clearing, where there are many."""

from typing import NamedTuple, Self

from robustnet.array_types import Floats


class Totals(NamedTuple):
    """An entry for each shock: the loss, the outside creditors' loss, and two counts of banks."""

    loss: Floats
    external_loss: Floats
    defaults: Floats
    insolvencies: Floats

    @classmethod
    def of_table(cls, table: Floats) -> Self:
        """From a table with a row for each shock, and these four columns."""
        return cls(*table.T)
