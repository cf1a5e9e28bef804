"""The terminal: printing, the log, signals and exit codes."""

import logging
import re
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from rich.console import Console
from rich.table import Table
from rich.text import Text

#: Exit codes. Typer's own, for a command that it cannot parse, is 2; a signal's is 128 plus its number.
FAILED = 1
SOME_SETS_FAILED = 3
INTERRUPTED = 128 + signal.SIGINT
TERMINATED = 128 + signal.SIGTERM


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds a run just as Ctrl-C does."""


@contextmanager
def attended(*, resumes: bool, verbose: bool) -> Iterator[None]:
    """Show the log if asked, and end an interrupted run with one line and the signal's exit code."""
    try:
        with _termination_as_interrupt(), _log(verbose):
            yield
    except KeyboardInterrupt as stop:
        code = TERMINATED if isinstance(stop, _Terminated) else INTERRUPTED
        fail("Interrupted." + " Give the same command to resume." * resumes, code)


def say(message: str) -> None:
    Console(highlight=False).print(_plain(message), soft_wrap=True)


def fail(message: str, code: int = FAILED) -> NoReturn:
    Console(stderr=True, highlight=False).print(_plain(message), soft_wrap=True)
    sys.exit(code)


def print_rows(facts: Iterable[tuple[str, str]], warnings: Iterable[str]) -> None:
    rows = [(_plain(heading, "bold"), _plain(text)) for heading, text in facts]
    rows += [(_plain("warning", "bold yellow"), _plain(warning)) for warning in warnings]
    console = Console(highlight=False)
    if console.is_terminal:
        table = Table.grid(padding=(0, 2))
        table.add_column(overflow="fold")
        table.add_column(overflow="fold")
        for row in rows:
            table.add_row(*row)
        console.print(table, end="")
        return
    # A pipe has no width, and a remedy that is folded over two lines can be neither searched for nor copied.
    width = max((len(heading) for heading, _ in rows), default=0)
    for heading, text in rows:
        print(f"{heading.plain:<{width}}  {text.plain}", flush=True)


def _plain(text: str, style: str = "") -> Text:
    """Users' text, with no markup, no control characters and nothing that the terminal cannot encode."""
    encoding = sys.stdout.encoding or "utf-8"
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    return Text(text.encode(encoding, "replace").decode(encoding), style)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    def interrupt(*_: object) -> NoReturn:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _log(shown: bool) -> Iterator[None]:
    logger = logging.getLogger("cvxtikh")
    level = logger.level
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(name)s: %(message)s"))
    if shown:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
