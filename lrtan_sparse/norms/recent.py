"""Remembering what was found for the latest few models, since a run asks for it repeatedly."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    """Unlike `functools.lru_cache` it can be pickled, and it then leaves its values behind."""

    def __init__(self, count: int = 1) -> None:
        self._count, self._values = count, dict[Hashable, T]()

    def get(self, key: Hashable, find: Callable[[], T]) -> T:
        """The value for that key, which `find` gives unless it is known. It must not be changed."""
        if key in self._values:
            value = self._values.pop(key)
        else:
            if len(self._values) == self._count:
                del self._values[next(iter(self._values))]
            value = find()
        self._values[key] = value
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Recent, (self._count,)
