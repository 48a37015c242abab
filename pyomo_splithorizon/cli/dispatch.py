"""Run the command that was asked for, and turn its errors into a message and a status."""

from __future__ import annotations

import importlib
import os
import re
import sys
from collections.abc import Sequence

from ..errors import SplitHorizonError
from .arguments import parse


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `splithorizon` with these arguments, by default the process's, and return its status.

    The status is 0 for success, 1 for bad input or no schedule, and 130 after Ctrl-C.
    """
    given = parse(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name may not exist in the terminal's code page
            stream.reconfigure(errors="backslashreplace")
    try:
        importlib.import_module(f".{given.command}", __package__).run(given)
        sys.stdout.flush()
    except SplitHorizonError as error:
        message = re.sub(r"(?<= )(exact|stage)_periods\b", r"--\1-periods", str(error))
        print(f"splithorizon: {message}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("splithorizon: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
