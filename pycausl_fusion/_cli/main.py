"""The entry point: the commands, and what becomes of their errors."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from pycausl_fusion._cli import advice, output
from pycausl_fusion._cli.commands import checks, design, fit, fuse, study
from pycausl_fusion._cli.from_r import exchange
from pycausl_fusion._cli.output import PROGRAM, Output
from pycausl_fusion._errors import FusionError, InputError, suggestion
from pycausl_fusion._version import __version__

_Run = Callable[[argparse.Namespace], Output]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in a script would break as soon as a new flag began the same way.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


_COMMANDS: dict[str, tuple[str, Callable[[argparse.ArgumentParser], None] | None, _Run]] = {
    "fuse": ("add external data to a trial", fuse.configure, fuse.run),
    "demo": ("fuse the paper's simulated design", fuse.configure_demo, fuse.run_demo),
    "fit": ("fit one source, to share in place of its rows", fit.configure, fit.run),
    "design": ("plan a trial that will borrow", design.configure, design.run),
    "study": ("run a simulation study", study.configure, study.run),
    "validate": (
        "compare the Python and R back ends",
        checks.configure_validate,
        checks.run_validate,
    ),
    "doctor": ("show what is installed and what will run", None, checks.run_doctor),
    "r-script": (
        "print the path of the script or package for R users",
        checks.configure_r_script,
        checks.run_r_script,
    ),
}


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog=PROGRAM,
        description="Add real-world data to a randomised trial through a power likelihood.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, (about, configure, run) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=about,
            description=f"{about[0].upper()}{about[1:]}.",
            usage="%(prog)s [options]",
        )
        command.set_defaults(_run=run, _parser=command)
        if configure is not None and name in argv[:1]:
            configure(command)
    if not argv or (argv[0] not in _COMMANDS and not argv[0].startswith("-")):
        wrong = f"{argv[0]!r} is not a command.{suggestion(argv[0], _COMMANDS)} " if argv else ""
        parser.error(f"{wrong}Give one of {', '.join(_COMMANDS)}")
    args, unknown = parser.parse_known_args(argv)
    if unknown:
        used = getattr(args, "_parser", parser)
        if unknown[0].startswith("--"):
            hint = suggestion(unknown[0].partition("=")[0], used._option_string_actions)
        else:
            hint = " Put a formula in quotes, and repeat a flag for each of its values."
        raise InputError(f"Unknown argument {unknown[0]!r}.{hint} See {used.prog} --help.")
    return args


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    argv = sys.argv[1:] if argv is None else list(argv)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if len(argv) == 2 and argv[0] == exchange.COMMAND:
            return exchange.serve(argv[1])
        args = _parse(argv)
        # Nothing is printed until the command has succeeded, so that an error stands alone.
        with output.caught() as warnings:
            printout = args._run(args)
        status = output.show(printout, warnings)
        sys.stdout.flush()
    except FusionError as error:
        output.say("error", advice.in_flags(str(error)))
        return 2
    except BrokenPipeError:  # as under `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        output.say("error", f"{error.filename or 'Output failed'}: {error.strerror or error}.")
        return 2
    except MemoryError:
        output.say("error", "There is not enough memory. Use fewer rows, terms or draws.")
        return 1
    except KeyboardInterrupt:
        output.say("error", "Interrupted.")
        return 130
    return status
