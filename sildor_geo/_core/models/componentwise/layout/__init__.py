"""The constants of a componentwise fit: all that is set from the data before the chains start.

They come in six parts. Each declares its constants once, with `part.constant`, and learns them
itself; `calibration.py` says in which order. It may import the core outside `models`.
"""

from .layout import Layout

__all__ = ["Layout"]
