"""A base for the model's immutable values, whose fields may be arrays."""

import dataclasses
from typing import Self

import numpy as np


class Frozen:
    """Equality by content, and arrays that stay read-only through pickling and copying."""

    def _set(self, **fields: object) -> None:
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, object]) -> None:
        self._set(**state)

    def _content(self) -> tuple[object, ...]:
        values = (getattr(self, field.name) for field in dataclasses.fields(self) if field.compare)  # type: ignore[arg-type]
        return tuple((v.shape, v.tobytes()) if isinstance(v, np.ndarray) else v for v in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and type(other) is type(self) and self._content() == other._content()

    def __hash__(self) -> int:
        # A user's own utility or process need not be hashable, so only plain fields count.
        return hash(tuple(v.tobytes() for v in vars(self).values() if isinstance(v, np.ndarray)))

    def replace(self, **changes: object) -> Self:
        """A validated copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]
