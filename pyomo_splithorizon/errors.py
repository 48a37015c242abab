"""The one family of exceptions that this package raises."""


class SplitHorizonError(Exception):
    """Base of every error raised on purpose."""


class OptionError(SplitHorizonError, ValueError):
    """An option is unknown, out of range or contradicts another."""


class ModelError(SplitHorizonError, ValueError):
    """The model cannot be read or relaxed as it stands."""


class SolverError(SplitHorizonError, RuntimeError):
    """A solver is missing, or failed on a subproblem."""


class DataError(SplitHorizonError, ValueError):
    """A file is damaged, ambiguous or of an unknown version."""
