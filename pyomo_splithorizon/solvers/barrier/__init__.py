"""A barrier method for local optima, whose time is linear in the horizon.

In: a Program whose integers are fixed or may be taken for continuous. Out: a nearly feasible point
that is nearly a local optimum, with its multipliers; or nothing, and then IPOPT is the one to ask.

IPOPT meets negative curvature by damping all variables alike and factorising again. On a long
horizon some period always has it, so IPOPT crawls. This method keeps only each variable's own
positive curvature, and damps the variables that swing to and fro for lack of the rest.
"""

from .method import local_optimum

__all__ = ["local_optimum"]
