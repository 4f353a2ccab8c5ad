"""The paper's model: one spatial correlation shared by all loadings."""

from .model import Separable

__all__ = ["Separable"]
