"""Work that is done once and shared, and who is charged for its time."""

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass
class Bill:
    """The shared work that a computation used, and how much of it was done there and then."""

    used: dict[object, float] = field(default_factory=dict)  # seconds, by piece of work
    spent: float = 0.0

    @property
    def borrowed(self) -> float:
        """What the computation would have cost besides, had nothing been done before it."""
        return sum(self.used.values()) - self.spent


_BILL: ContextVar[Bill | None] = ContextVar("bill", default=None)


@contextmanager
def billed() -> Iterator[Bill]:
    bill = Bill()
    token = _BILL.set(bill)
    try:
        yield bill
    finally:
        _BILL.reset(token)


class Memo:
    """Keeps what does not change from one data set to the next, such as a design's constants."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = compute()
        result: T = self._kept[key]
        return result


class SharedWork(Memo):
    """Keeps work that several methods need, such as a bootstrap. Each is billed for all of it."""

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        outer = _BILL.get() or Bill()
        if key not in self._kept:
            started = time.perf_counter()
            with billed() as inner:
                value = compute()
            seconds = time.perf_counter() - started
            self._kept[key] = value, inner.used | {object(): seconds - inner.spent}
            outer.spent += seconds
        result: T = self._kept[key][0]
        outer.used |= self._kept[key][1]
        return result
