"""A progress bar, for work that is long enough to want one."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

SECONDS_BEFORE_BAR = 1.0  # Sooner would flicker over quick work.
_bar_is_open = ContextVar("bar_is_open", default=False)


class _Bar(tqdm):
    """Making tqdm's own lock would fix the start method of multiprocessing for good."""

    _lock = threading.RLock()


class _NoBar:
    """Even a disabled tqdm takes as long to make as a small worst case."""

    n = 0.0

    def update(self, _: float = 1) -> None: ...


@contextmanager
def progress(label: str, total: float, layout: str | None = None) -> Iterator[tqdm | _NoBar]:
    """A bar for a terminal or a notebook. Quick, piped and nested work shows none."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    if _bar_is_open.get() or not watched:
        yield _NoBar()
        return
    token = _bar_is_open.set(True)
    try:
        with _Bar(
            desc=label,
            total=total,
            bar_format=layout,
            delay=SECONDS_BEFORE_BAR,
            leave=False,
        ) as bar:
            yield bar
    finally:
        _bar_is_open.reset(token)
