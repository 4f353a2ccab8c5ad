"""The models, and the names by which they are chosen and stored.

Each satisfies `protocol.Model`, and may import all of the core but `answers`.
"""

from typing import Any

from ..protocol import Model
from .componentwise import Componentwise
from .dor import DOR
from .separable import Separable

PRESETS: dict[str, Model] = {
    "componentwise": Componentwise(),
    "separable": Separable(),
    "paper": Separable(time_basis="paper"),
    "dor": DOR(),
}
CLASSES: dict[str, Any] = {type(model).__name__: type(model) for model in PRESETS.values()}
