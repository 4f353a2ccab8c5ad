"""The default model: every component has its own spatial law."""

from .model import Componentwise

__all__ = ["Componentwise"]
