"""A progress bar that appears only for long runs, and only where someone is watching."""

import sys
import time
from typing import Any

from isocvx.support.budget import check_the_time

DELAY_SECONDS = 1.5


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def announce(text: str) -> bool:
    """Say it if someone is watching, and return whether anyone is."""
    if is_watched := _is_watched():
        print(f"isocvx: {text}", file=sys.stderr, flush=True)
    return is_watched


class Progress:
    """A context manager; call :meth:`show` with the amount done so far."""

    def __init__(self, label: str, total: int | None, unit: str = "points") -> None:
        self._options = {"desc": label, "total": total, "unit": f" {unit}", "leave": False}
        if total is None and unit == "points":  # there is nothing to count but time
            self._options["bar_format"] = "{desc}: {elapsed}"
        self._due = time.monotonic() + DELAY_SECONDS
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, done: int) -> None:
        check_the_time()
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif time.monotonic() >= self._due and _is_watched():
            from tqdm import tqdm

            self._bar = tqdm(initial=done, miniters=0, **self._options)
