"""Run compiled tasks through joblib, with progress reports and a prompt stop on Ctrl-C."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress")  # Without widgets, a notebook gets a text bar.
    from tqdm.auto import tqdm

# With verbose="auto", a job that ends sooner than this shows no progress bar.
_SECONDS_BEFORE_BAR = 3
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
        """Report ``n_steps`` more steps, and tell whether the task was cancelled.

        Tasks call this many times a second, even with no steps, which keeps the bar's clock moving.
        """
        self.advance(n_steps)
        return self._stop.is_set()

    def silent(self) -> "Monitor":
        """Return a monitor that stops with this one, and whose steps do not count."""
        silent = Monitor()
        silent._stop = self._stop
        return silent

    def cancel(self) -> None:
        """Ask every task that shares this monitor to stop."""
        self._stop.set()

    def advance(self, n_steps: int) -> None:
        """Report that ``n_steps`` more steps are done. Any thread may call it."""
        if self._report is not None:
            with self._lock:
                self._report(n_steps)


def workers_for(n_tasks: int, n_jobs: int | None) -> int | None:
    """Lower ``n_jobs`` to the number of tasks, since joblib starts every worker at once."""
    if n_jobs is None:
        return None
    # With one worker, joblib would leave the backend that holds the values of ``shared``.
    return min(n_jobs, max(n_tasks, 2))


def run_tasks(
    function: Callable[..., Result],
    arguments: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    monitor: Monitor | None = None,
) -> Iterator[Result]:
    """Yield ``function(*args, monitor)`` for each ``args``, in order.

    The kernels release the GIL, so threads serve unless the user has chosen another backend.
    """
    if monitor is None:
        monitor = Monitor()
    calls = [delayed(function)(*args, monitor) for args in arguments]
    n_jobs = workers_for(len(calls), n_jobs)
    try:
        try:
            parallel = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
        except ValueError:  # The multiprocessing backend only returns lists.
            parallel = Parallel(n_jobs=n_jobs, prefer="threads")
        yield from parallel(calls)
    finally:
        # After Ctrl-C or an error in one task, this stops the threads that are still running.
        monitor.cancel()


def shared(value: Any, n_jobs: int | None) -> Any:
    """Return what to pass to tasks in place of ``value``. A Dask cluster then gets it only once."""
    backend, _ = get_active_backend()
    client = getattr(backend, "client", None)
    if not hasattr(client, "scatter") or effective_n_jobs(n_jobs) == 1:
        return value
    return client.scatter([value], hash=False)[0]  # type: ignore[union-attr]


def progress_bar(title: str, total: int, verbose: Any, can_estimate: bool = True) -> tqdm:
    """Return a progress bar, which shows the time left only if ``can_estimate``.

    With ``verbose="auto"`` it appears only after a while, and only on a terminal or in a notebook.
    """
    is_auto = isinstance(verbose, str)
    if is_auto:
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        is_shown = is_terminal or "ipykernel" in sys.modules
    else:
        is_shown = verbose
    return tqdm(
        desc=title,
        total=total,
        disable=not is_shown,
        delay=_SECONDS_BEFORE_BAR if is_auto else 0,
        leave=not is_auto,
        miniters=0,
        smoothing=0,
        bar_format=None if can_estimate else "{l_bar}{bar}| {elapsed} so far",
    )
