"""Progress bars on a terminal, for work that takes longer than a second."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from spikeio.progress import Advance
from spikeio.wording import printable

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_QUIET_SECONDS = 1.0


@dataclass(eq=False)
class _Task:
    description: str
    total: int | None
    done: int = 0
    bar: TaskID | None = None


class ProgressBars:
    """Shows nothing, and imports nothing, during the first second of a command."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks: list[_Task] = []
        self._display: Progress | None = None
        timer = threading.Timer(_QUIET_SECONDS, self._begin)
        timer.daemon = True
        timer.start()

    @contextmanager
    def task(self, description: str, total: int | None) -> Iterator[Advance]:
        task = _Task(printable(description), total)

        def advance(steps: int) -> None:
            with self._lock:
                task.done += steps
                if self._display and task.bar is not None:
                    self._display.update(task.bar, completed=task.done)

        with self._lock:
            self._tasks.append(task)
            self._show()
        try:
            yield advance
        finally:
            with self._lock:
                self._tasks.remove(task)
                if self._display and task.bar is not None:
                    self._display.remove_task(task.bar)
                    if not self._tasks:
                        self._display.stop()

    def _begin(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

        text = TextColumn("{task.description}", markup=False)
        columns = text, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        with self._lock:
            self._display = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._show()

    def _show(self) -> None:
        if self._display and self._tasks:
            for task in self._tasks:
                if task.bar is None:
                    task.bar = self._display.add_task(task.description, total=task.total, completed=task.done)
            self._display.start()
