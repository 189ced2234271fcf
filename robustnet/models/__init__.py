"""How losses spread from bank to bank."""

from robustnet.models.eisenberg_noe import EisenbergNoe

__all__ = ["EisenbergNoe"]
