"""The default model: every component has its own spatial law.

It may import the rest of the core, but not `separable`.
"""

from .model import Componentwise

__all__ = ["Componentwise"]
