"""The paper's model: one spatial correlation shared by all loadings.

It may import the rest of the core, but not `componentwise`.
"""

from .model import Separable

__all__ = ["Separable"]
