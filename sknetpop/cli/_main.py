"""Parse the command line, run a subcommand, and turn its failures into messages."""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from sknetpop._core.messages import Message, message_of
from sknetpop._core.report import printable
from sknetpop._core.version import __version__
from sknetpop.cli._flags import spell_as_flags

_COMMANDS = {
    "fit": "find the typical observation of a log, and how much the others vary",
    "compare": "find which model best predicts the entries of users that it has not seen",
    "predict": "fill the empty vertices of a log with a saved model",
}
# The exit statuses. The last two are 128 plus the number of the signal, as in a shell.
_BAD_INPUT = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``sknetpop`` command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments. By default those of the process.

    Returns
    -------
    int
        The exit status: 0, or 2 for bad input, or 130 after Ctrl-C.
    """
    try:
        return _run(_parse(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        print("sknetpop: stopped: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sknetpop", description="Model a population of interaction networks."
    )
    parser.add_argument("--version", action="version", version=f"sknetpop {__version__}")
    subparsers = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    # The general help and the version need none of the subcommands' slow imports.
    needs_options = not argv or argv[0] not in ("-h", "--help", "--version")
    for name, summary in _COMMANDS.items():
        command = subparsers.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        if needs_options:
            importlib.import_module(f"sknetpop.cli._{name}").add_options(command)
    return parser.parse_args(argv)


def _run(args: argparse.Namespace) -> int:
    """Run the subcommand, print its warnings and errors as plain lines, and return the status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Escape a label that the console cannot show, since an error would lose the result.
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")

    def report(kind: str, problem: BaseException | str) -> None:
        message = Message(problem) if isinstance(problem, str) else message_of(problem)
        text = printable(message.spelled(partial(spell_as_flags, flags=vars(args))), keep="\n")
        print(f"sknetpop: {kind}: {text}", file=sys.stderr)

    def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
        report("warning", message)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show_warning  # type: ignore[assignment]
            args.run(args)
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes standard output at exit, which would fail again on the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (ValueError, OSError, ImportError) as error:
        report("error", error)
        return _BAD_INPUT
    except MemoryError as error:
        report("error", f"Out of memory. Filter the log, or use a larger machine. {error}".strip())
        return _BAD_INPUT
    return 0
