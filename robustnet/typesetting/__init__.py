"""Any cvxpy problem as mathematics: in LaTeX, and in plain text.

An expression becomes a sum of products (`algebra`) by a rule for each atom (`affine`,
`functions`), in letters that `symbols` hands out. `rows` writes the constraints, `repeats` keeps
many of them short, and `page` lays them out.
"""

from robustnet.typesetting import affine, functions  # noqa: F401 (they register the rules)
from robustnet.typesetting.composition import typeset
from robustnet.typesetting.page import Page

__all__ = ["Page", "typeset"]
