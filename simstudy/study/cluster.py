"""Run tasks on a Dask cluster, which may grow, shrink or vanish meanwhile."""

import copy
import itertools
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from ..errors import UserError
from . import children
from .carried import Carried
from .task import Done, Task, WorkerLost, bundled, cargo_of, perform_together

_HANDED_OUT = 2000  # far more than a cluster can hold, since it may grow after the run starts
_TIMEOUT = 10  # seconds to reach the scheduler, at first or again
_IDLE = 5  # seconds without a task, after which a worker takes its run to have been killed


@contextmanager
def _silenced(*loggers: str) -> Iterator[None]:
    """Dask logs a traceback for each thing that it tries after losing its scheduler."""
    levels = {logging.getLogger(name): logging.getLogger(name).level for name in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class _Tenancy:
    """A worker outlives its runs, and the processes that it starts for them must not."""

    def __init__(self) -> None:
        self.busy = threading.Lock()  # the current folder belongs to the whole process
        self.run = ""
        self.timer: threading.Timer | None = None

    def stop_if_idle(self) -> None:
        if self.busy.acquire(blocking=False):
            try:
                children.stop_all()
            finally:
                self.busy.release()

    @contextmanager
    def serving(self, run: str, cancelled: Callable[[], bool]) -> Iterator[None]:
        done = threading.Event()

        def watch() -> None:
            while not done.wait(0.2):
                if cancelled():
                    children.stop_all()

        with self.busy:
            if self.timer:
                self.timer.cancel()
            if run != self.run:
                children.stop_all()
            self.run, watcher = run, threading.Thread(target=watch, daemon=True)
            watcher.start()
            try:
                yield
            finally:
                done.set()
                watcher.join()
                self.timer = threading.Timer(_IDLE, self.stop_if_idle)
                self.timer.daemon = True
                self.timer.start()


_TENANCY = _Tenancy()


def _leave() -> None:
    _TENANCY.stop_if_idle()


def _perform(tasks: list[Task], files: Carried, cargo: dict[str, bytes]) -> list[Done]:
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    try:
        with _TENANCY.serving(files.run, lambda: state.state == "cancelled"), files.in_place():
            return perform_together(tasks, cargo)
    except children.Abandoned:
        raise WorkerLost from None


def _results(client: Any, tasks: list[Task], files: Carried) -> Iterator[Done]:
    from distributed import as_completed

    with warnings.catch_warnings(action="ignore"):  # of their size
        sent = client.submit(copy.copy, files, pure=False)  # once, and not with each task
        cargo = client.submit(copy.copy, cargo_of(tasks), pure=False)
    unsent = (client.submit(_perform, own, sent, cargo, pure=False) for own in bundled(tasks))
    futures = as_completed(itertools.islice(unsent, _HANDED_OUT), loop=client.loop)
    for future in futures:
        yield from future.result()
        futures.update(itertools.islice(unsent, 1))
    if children.any_kept():
        client.run(_leave, on_error="ignore")


def on_cluster(address: str, tasks: list[Task], files: Carried) -> Iterator[Done]:
    try:
        from distributed import Client, KilledWorker  # an extra
    except ImportError:
        raise UserError("scheduler= needs Dask. Install simstudy with the extra [dask].") from None
    with _silenced("distributed.client", "distributed.batched", "distributed.core", "tornado"):
        try:
            client = Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UserError(
                f"No Dask scheduler answers at {address}: {error}. Start one, or leave "
                "scheduler= out."
            ) from None
        with client:
            try:
                yield from _results(client, tasks, files)
            except KilledWorker as error:
                raise WorkerLost from error
            except Exception as error:
                if client.status == "running" and not isinstance(error, CancelledError | OSError):
                    raise
                raise UserError(
                    f"The Dask scheduler at {address} stopped answering. What is done is stored; "
                    "start it again and run the same command, or leave scheduler= out."
                ) from None
