"""The `splithorizon` command.

In: flags, a plant file and time series files. Out: result files, and an exit status.

`arguments` declares the flags. Each command is the function `run` in the module of its name, which
is imported only when it is asked for. They use the package's public interface alone.
"""

from .dispatch import main

__all__ = ["main"]
