"""Run compiled tasks through joblib, with progress reports and a prompt stop on Ctrl-C."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from joblib import Parallel, delayed

Result = TypeVar("Result")


class Monitor:
    """A task's link to its caller: it takes progress reports and says when to stop.

    A copy sent to another process is detached, since joblib itself stops those workers.
    """

    def __init__(self, report: Callable[[int], object] | None = None) -> None:
        self._report = report
        self._stop = threading.Event()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Monitor"], tuple[()]]:
        return Monitor, ()

    def should_stop(self, n_steps: int = 0) -> bool:
        """Tasks call this many times a second, which also keeps the progress display alive."""
        self.advance(n_steps)
        return self._stop.is_set()

    def silent(self) -> "Monitor":
        """Return a monitor that stops with this one, and whose steps do not count."""
        other = Monitor()
        other._stop = self._stop
        return other

    def cancel(self) -> None:
        self._stop.set()

    def advance(self, n_steps: int) -> None:
        if self._report is not None:
            with self._lock:
                self._report(n_steps)


def run_tasks(
    function: Callable[..., Result],
    arguments: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    monitor: Monitor | None = None,
) -> Iterator[Result]:
    """Yield ``function(*args, monitor)`` for each ``args``, in order.

    The kernels release the GIL, so threads serve unless the user has chosen another backend.
    """
    monitor = monitor or Monitor()
    calls = (delayed(function)(*args, monitor) for args in arguments)
    try:
        try:
            parallel = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
        except ValueError:  # The multiprocessing backend only returns lists.
            parallel = Parallel(n_jobs=n_jobs, prefer="threads")
        yield from parallel(calls)
    finally:
        monitor.cancel()
