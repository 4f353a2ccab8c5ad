"""Screen standard data, record the verdict in them, and give the data that a fit may trust.

The measurements themselves stay as they are. In the trusted data a wild value is pulled in, and a
cell that is set aside holds a copy of its nearest sound neighbour's. That copy only keeps the least
squares that start a fit in order: the sampler treats the cell as empty.

It may import `stations`, and the layers below `fitting`.
"""

from .causes import described
from .trust import set_aside, trusted, weights
from .verdict import CAUSE, JUMP, JUMP_YEAR, SCORE, screened

__all__ = [
    "CAUSE",
    "JUMP",
    "JUMP_YEAR",
    "SCORE",
    "described",
    "screened",
    "set_aside",
    "trusted",
    "weights",
]
