"""The `evlab` command. Nothing heavy is imported until a command runs, so that `--help` answers at once."""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import evlab
from evlab.cli import checking, notebooks, observed, planning, solving
from evlab.core.errors import EvlabWarning, Infeasible, InputError, SolverError

CLOSED_PIPE = 141  # as if by SIGPIPE


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evlab", description="Route electric vehicles through networks with charging stations."
    )
    parser.add_argument("--version", action="version", version=f"evlab {evlab.__version__}")
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for commands in (notebooks, checking, solving, planning, observed):
        commands.add_commands(subparsers)
    return parser


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each of evlab's warnings once, as one line."""
    usual, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *details: Any, **named: Any) -> None:
        if not issubclass(category, EvlabWarning):
            usual(message, category, *details, **named)
        elif (line := " ".join(str(message).splitlines())) not in seen:
            seen.add(line)
            _tell(f"warning: {line}")

    with warnings.catch_warnings(action="always", category=EvlabWarning):
        warnings.showwarning = show
        yield


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Let SIGTERM unwind the stack as Ctrl-C does, so that processes and folders are cleaned up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)


def _tell(message: str) -> None:
    with suppress(OSError):
        print(f"evlab: {message}", file=sys.stderr, flush=True)


def _run(argv: Sequence[str] | None) -> int:
    parser = _parser()
    try:
        args, unknown = parser.parse_known_args(argv)
        if unknown and args.command != "lab":
            parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help()
        return 0
    args.words = list(sys.argv[1:] if argv is None else argv)
    with _plain_warnings(), _orderly_termination():
        return args.run(args)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 0, 1 for a failure, 2 for bad input, 130 for Ctrl-C."""
    if argv is None:  # a process of our own, which would spend a fifth of a short run looking for garbage
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        code = _run(argv)
        if sys.stdout:
            sys.stdout.flush()
        return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush complains
        return CLOSED_PIPE
    except SolverError as error:  # before OSError, since a TimeLimit is both
        _tell(f"error: {error}")
        return 1
    except (InputError, Infeasible) as error:
        _tell(f"{'infeasible' if isinstance(error, Infeasible) else 'error'}: {error}")
        return 2
    except OSError as error:
        _tell(f"error: {error.filename}: {error.strerror}." if error.filename else f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _tell("interrupted")
        return 130
