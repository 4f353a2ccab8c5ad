"""How a part of the layout declares its constants, and so how they are stored and read.

To add a constant, give a part one more `constant` field with a default, and set it where that part
learns. Its dimensions and its place in a store follow from there.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np

from ....arrays import Array

Sizes = Mapping[str, int]
"""The length of each dimension, by name."""


class Declared(NamedTuple):
    """See `constant`."""

    dims: tuple[str, ...]
    default: float | Callable[[Sizes], float] | None
    stored_as: str | None
    stored_if_default: bool

    def filled(self, sizes: Sizes) -> Array:
        """The default, as a read-only view that takes no memory."""
        value = self.default(sizes) if callable(self.default) else self.default
        return np.broadcast_to(np.asarray(value), [sizes[dim] for dim in self.dims])


def constant(
    *dims: str,
    default: float | Callable[[Sizes], float] | None = None,
    stored_as: str | None = None,
    stored_if_default: bool = True,
) -> Any:
    """Declare an array on `dims`, or a plain number if there are none.

    Parameters
    ----------
    default
        The value that switches its feature off. It holds wherever the constant was not learned.
    stored_as
        Its name in a fit, where a release has fixed another than the field's.
    stored_if_default
        False leaves a large array out of the fit while it holds nothing but its default.
    """
    return field(metadata={"declared": Declared(dims, default, stored_as, stored_if_default)})


@dataclass(frozen=True)
class Part:
    """Some constants that are learned together."""

    @classmethod
    def _declared(cls) -> Iterator[tuple[str, str, Declared]]:
        """Each constant's field name, stored name and declaration."""
        for own in fields(cls):
            declared = own.metadata["declared"]
            yield own.name, declared.stored_as or own.name, declared

    @classmethod
    def dims(cls) -> dict[str, tuple[str, ...]]:
        """The dimensions of each constant, by its stored name."""
        return {stored_name: declared.dims for _, stored_name, declared in cls._declared()}

    @classmethod
    def with_defaults(cls, sizes: Sizes, **given: Any) -> Self:
        """Take the `given` constants, and the default of every other."""
        values = dict(given)
        for name, stored_name, declared in cls._declared():
            if name not in values:
                if declared.default is None:
                    raise ValueError(f"The fit lacks its constant {stored_name!r}.")
                values[name] = declared.filled(sizes)
            if not declared.dims:
                values[name] = np.asarray(values[name]).item()
        return cls(**values)

    @classmethod
    def read(cls, stored: Mapping[str, Array], sizes: Sizes) -> Self:
        """Pick this part out of a fit's arrays."""
        found = {name: stored[key] for name, key, _ in cls._declared() if key in stored}
        return cls.with_defaults(sizes, **found)

    def arrays(self) -> dict[str, Array]:
        """What a fit stores of this part."""
        arrays = {}
        for name, stored_name, declared in self._declared():
            values = np.asarray(getattr(self, name))
            if declared.stored_if_default or (values != declared.default).any():
                arrays[stored_name] = values.copy()
        return arrays
