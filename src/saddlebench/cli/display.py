"""A benchmark's progress on standard error: a live bar on a terminal, else a few plain lines."""

import os
import sys
import threading

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

_PLAIN_LINES = 10


class Display:
    def __init__(self) -> None:
        # A descriptor of its own, since standard error is taken over while the bar shows.
        self._stream = os.fdopen(os.dup(sys.stderr.fileno()), "w", errors="replace")
        self._console = Console(file=self._stream, force_terminal=self._stream.isatty())
        self._bar: Progress | None = None
        self._stage, self._last_line = "", -1
        self._originals: dict[int, int] = {}

    def print(self, text: str) -> None:
        self._console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def stage(self, name: str) -> None:
        if self._console.is_interactive:
            bar = self._live_bar()
            bar.update(bar.task_ids[0], description=name)
        elif name != self._stage:
            self.print(name)
        self._stage = name

    def count(self, done: int, total: int, text: str) -> None:
        line = _PLAIN_LINES * done // total
        if self._console.is_interactive:
            bar = self._live_bar()
            bar.update(bar.task_ids[0], completed=done, total=total, counts=text)
        elif done and line > self._last_line:
            self._last_line = line
            self.print(f"  {text}")

    def close(self) -> None:
        if self._bar is None:
            return
        for descriptor, original in self._originals.items():
            os.dup2(original, descriptor)
        self._relay.join(timeout=1)  # a job that is still dying holds the pipe open
        counts = self._bar.tasks[0].fields["counts"]
        self._bar.stop()
        self._bar = None
        if counts:
            self.print(f"Searches: {counts}")

    def _live_bar(self) -> Progress:
        if self._bar is None:
            self._bar = Progress(
                SpinnerColumn(finished_text=" "),
                TextColumn("{task.description}"),
                BarColumn(bar_width=20),
                TextColumn("{task.fields[counts]}"),
                console=self._console,
                refresh_per_second=4,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task("", total=None, counts="")
            self._bar.start()
            self._print_output_above_bar()
        return self._bar

    def _print_output_above_bar(self) -> None:
        """Jobs write straight to the terminal, which would tear the bar."""
        reading, writing = os.pipe()
        for descriptor in filter(os.isatty, (1, 2)):
            self._originals[descriptor] = os.dup(descriptor)
            os.dup2(writing, descriptor)
        os.close(writing)

        def relay() -> None:
            with os.fdopen(reading, errors="replace") as lines:
                for line in lines:
                    self.print(line.rstrip())

        self._relay = threading.Thread(target=relay, daemon=True)
        self._relay.start()
