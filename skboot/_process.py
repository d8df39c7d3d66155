"""What belongs to the whole process, and so is shared by fits in overlapping threads.

That is Python's warning machinery and the number of BLAS threads. If each fit saved and
restored them, one that ends late would restore what an earlier one had set. So the first
fit to begin changes them, and the last to end puts them back.
"""

import inspect
import re
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class _Shared:
    """A context that stays entered for as long as any thread is inside it."""

    def __init__(self, make: Callable[[], AbstractContextManager[object]]) -> None:
        self.make, self.lock = make, threading.RLock()
        self.users, self.stack = 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.stack.enter_context(self.make())
            self.users += 1

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.stack.close()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_one_thread = _Shared(lambda: _blas().limit(limits=1))


def one_blas_thread(wanted: bool = True) -> AbstractContextManager[None]:
    """Kernels get their cores from `n_jobs` alone, so that it changes no rounding."""
    return _one_thread if wanted else nullcontext()


def reuse_working_arrays() -> None:
    """Have the C library keep freed arrays of a few megabytes, as kernels make them.

    glibc hands them back to the system, and each new one then costs more in page faults
    than in arithmetic, until it has once seen a larger block freed (see mallopt(3)). This
    block is never touched, so it takes no memory.
    """
    np.empty(2**24, np.uint8)


_counters: dict[threading.Thread, Counter[str]] = {}
"""Where the warnings of each thread go, if they are not to be shown."""


def _counter() -> Counter[str] | None:
    """That of this thread, or of the one whose pool it works for, as in a forest."""
    thread: threading.Thread | None = threading.current_thread()
    while thread is not None and thread not in _counters:
        thread = getattr(thread, "_parent", None)
    return None if thread is None else _counters.get(thread)


class _InCountingThread(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _counter() is not None


class _Counted(Warning, metaclass=_InCountingThread):
    """As a filter's category, it matches all warnings of those threads, and no others."""


@contextmanager
def _diverting_warnings() -> Iterator[None]:
    show = warnings.showwarning

    def divert(message: Any, category: type[Warning], filename: str, *where: Any) -> None:
        if (counter := _counter()) is None:
            show(message, category, filename, *where)
        # The fit to all the data has shown these two, and they are not about resamples.
        elif not issubclass(category, FutureWarning | DeprecationWarning):
            text = str(message)
            if not _is_ignored(text, category, filename):
                first_line = text.strip().partition("\n")[0]
                counter[f"{category.__name__}: {first_line}"] += 1

    # scikit-learn saves and restores BLAS limits too, so they are put back here as well.
    with warnings.catch_warnings(), _blas().limit(limits=None):
        warnings.showwarning = divert  # type: ignore[assignment]
        yield


def _is_ignored(text: str, category: type[Warning], filename: str) -> bool:
    """Whether the user has a filter that ignores it."""
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename != filename:
        frame = frame.f_back
    module = frame.f_globals.get("__name__", "") if frame else ""
    return any(
        action == "ignore"
        and issubclass(category, kind)
        and re.match(message or "", text)
        and re.match(place or "", module)
        for action, message, kind, place, _ in warnings.filters
    )


_diversion = _Shared(_diverting_warnings)


def leaves_process_unchanged(
    function: Callable[Parameters, Result],
) -> Callable[Parameters, Result]:
    """Decorates each public way to run a user's model."""

    @wraps(function)
    def guarded(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        with _diversion:
            return function(*args, **kwargs)

    return guarded


@contextmanager
def counting_warnings(counter: Counter[str]) -> Iterator[None]:
    """Count this thread's warnings, instead of showing them or raising them as errors."""
    thread = threading.current_thread()
    with _diversion:
        outer = _counters.get(thread)
        warnings.simplefilter("always", _Counted)
        _counters[thread] = counter
        try:
            yield
        finally:
            if outer is None:
                del _counters[thread]
            else:
                _counters[thread] = outer


@contextmanager
def quietly() -> Iterator[None]:
    """For trial runs, whose warnings say nothing of the user's data."""
    with counting_warnings(Counter()), np.errstate(all="ignore"):
        yield
