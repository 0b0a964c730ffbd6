"""Notices and progress bars, on stderr. Bars appear on a terminal only."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ulamgraph import phrasing, progress
from ulamgraph.cli.output import printable

#: Work that ends within this many seconds shows no bar.
_DELAY = 0.7


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._told:
            self._told.add(message)
            tell(("Warning: " if record.levelno >= logging.WARNING else "") + message)


class _Bars:
    """Rich's display runs only while there is a task, so results print beneath it."""

    def __init__(self) -> None:
        from rich import progress as rich
        from rich.console import Console
        from rich.text import Text

        class Pace(rich.ProgressColumn):
            def render(self, task: rich.Task) -> Text:
                parts = [f"{task.percentage:.0f}%"] if task.total else []
                if task.completed and task.elapsed:
                    parts.append(
                        f"{task.speed or task.completed / task.elapsed:.3g} {task.fields['unit']}/s"
                    )
                left = task.time_remaining if task.total else None
                parts.append(
                    f"{_clock(task.elapsed or 0)} gone" if left is None else f"{_clock(left)} left"
                )
                return Text("  ".join(parts))

        columns = rich.TextColumn("{task.description}", markup=False), rich.BarColumn(20), Pace()
        self._bars = rich.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        )

    @contextmanager
    def task(self, description: str, total: float | None, unit: str) -> Iterator[progress.Advance]:
        bars, outermost = self._bars, not self._bars.tasks
        task = bars.add_task(printable(description), total=total, unit=unit)
        timer = threading.Timer(_DELAY, bars.start if outermost else lambda: None)
        timer.start()
        try:
            yield lambda amount: bars.advance(task, amount)
        finally:
            timer.cancel()
            timer.join()
            if outermost and bars.live.is_started:
                bars.stop()
            bars.remove_task(task)


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


@contextmanager
def reporting() -> Iterator[None]:
    handler, level, propagate = _Notices(), progress.log.level, progress.log.propagate
    progress.log.addHandler(handler)
    progress.log.setLevel(logging.INFO)
    progress.log.propagate = False
    bars: list[_Bars] = []

    def task(
        description: str, total: float | None, unit: str
    ) -> AbstractContextManager[progress.Advance]:
        if not bars:
            bars.append(_Bars())
        return bars[0].task(description, total, unit)

    token = progress.display.set(task if sys.stderr.isatty() else progress.display.get())
    flags = phrasing.on_command_line.set(True)
    try:
        yield
    finally:
        phrasing.on_command_line.reset(flags)
        progress.display.reset(token)
        progress.log.removeHandler(handler)
        progress.log.setLevel(level)
        progress.log.propagate = propagate
