"""The command line: flags and the terminal, over `cvxtikh.analysis`."""

from cvxtikh.cli.commands import app, main

__all__ = ["app", "main"]
