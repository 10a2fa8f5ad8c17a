"""The ``ccf`` command."""

from __future__ import annotations

import argparse
import codecs
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from ..core.errors import CcfError, InputError

_DESCRIPTION = """\
Keep a pendulum upright, or a joint inside a safe set, although its model is wrong.
The controller bounds the model's error from recorded data, and says in every cycle
whether its torque is proved."""
_EPILOG = """\
to begin, without ROS or hardware:
  ccf simulate stability                          balance the paper's pendulum
  ccf simulate commission -p rig:=lab --out rig   identify a rig and prove a controller

`ccf COMMAND --help` explains each command."""
_SPELLED = {
    "θ": "theta",
    "π": "pi",
    "²": "^2",
    "·": "*",
    "−": "-",
    "±": "+-",
    "≈": "~",
    "≤": "<=",
    "≥": ">=",
    "\u0307": "'",  # The dot of a derivative.
    "\u0308": "''",
}


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, like any other, in place of the usage."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Stand in for the characters that the terminal's encoding lacks."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(_SPELLED.get(char, "?") for char in error.object[error.start : error.end]), error.end


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. The exit code is 0, 2 for a mistake in the input, 1 for a failure, 130 for Ctrl-C."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.formatwarning = lambda message, *_, **__: f"ccf: warning: {message}\n"
    codecs.register_error("ccf_spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ccf_spell_out")
    try:
        from . import data, design, scenarios

        parser = _Parser(
            "ccf", description=_DESCRIPTION, epilog=_EPILOG, formatter_class=argparse.RawTextHelpFormatter
        )
        parser.add_argument("--version", action="version", version=f"ccf_controller {__version__}")
        commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
        scenarios.register(commands)
        design.register(commands)
        data.register(commands)
        parsed = parser.parse_args(arguments)
        return parsed.handler(parsed) or 0
    except KeyboardInterrupt:
        print("ccf: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # As under `| head`. The exit would try to flush stdout again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (CcfError, OSError) as error:
        print(f"ccf: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return 2
