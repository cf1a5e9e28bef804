"""The terminal: printing, the log, signals and exit codes."""

import logging
import re
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NoReturn

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

#: Exit codes. Typer's own, for a command that it cannot parse, is 2; a signal's is 128 plus its number.
FAILED = 1
SOME_SETS_FAILED = 3
INTERRUPTED = 128 + signal.SIGINT
TERMINATED = 128 + signal.SIGTERM


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds a run just as Ctrl-C does."""


def _terminate(*_: object) -> NoReturn:
    raise _Terminated


@contextmanager
def attended(*, resumes: bool, verbose: bool) -> Iterator[None]:
    """Show the log if asked, and end an interrupted run with one line and the signal's exit code."""
    logger = logging.getLogger("cvxtikh")
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            undo.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _terminate))
        if verbose:
            handler = logging.StreamHandler()
            handler.setFormatter(logging.Formatter("%(name)s: %(message)s"))
            undo.callback(logger.removeHandler, handler)
            undo.callback(logger.setLevel, logger.level)
            logger.addHandler(handler)
            logger.setLevel(logging.DEBUG)
        try:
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
        table = Table.grid(Column(overflow="fold"), Column(overflow="fold"), padding=(0, 2))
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
