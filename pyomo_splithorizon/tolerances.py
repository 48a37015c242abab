"""Numerical tolerances: when two numbers count as equal, and how far a bound is moved for safety.

A change here can alter what counts as feasible, converged or proven. Limits on effort are in
`budgets`. Use a value as `tolerances.NAME`. "Relative" values are shares of the size that their
comment names.
"""

# --- Floating-point rounding ----------------------------------------------------------------------

# The error of a short sum, relative to its parts: about fifty units in the last place. Computed
# bounds move outward by this much, and coefficients that cancel to within it are zero.
ROUNDING = 1e-14

# The same for a single operation: a few units in the last place.
SINGLE_ROUNDING = 1e-15

# A difference that is taken for none, relative to the numbers compared, or absolute if they are
# near 1. It is far above accumulated rounding and far below any solver's tolerance.
NEGLIGIBLE = 1e-9

# A declared bound of this size means no bound, by the convention of most solvers.
INFINITE_BOUND = 1e20

# --- Feasibility ----------------------------------------------------------------------------------

# The relative violation that the user's own model may show, as in most solvers.
FEASIBILITY = 1e-6

# A value this close to an integer counts as that integer, as in most solvers.
INTEGRALITY = 1e-6

# --- Bound propagation ----------------------------------------------------------------------------

# Bounds prove infeasibility only if they cross by more than this, relative to the numbers that they
# came from. Solvers would accept anything less.
BOUNDS_CROSSED = 1e-7

# A bound that gains less than this share of its range is kept but starts no new round, since such
# gains can go on for ever.
BOUND_PROGRESS = 1e-4

# Nor does a gain below this share of the bound itself, which matters once a range is nearly a
# point.
BOUND_PROGRESS_OF_VALUE = 1e-10

# Rounding is measured against at least this share of a column's declared size. Otherwise a range
# that closes in on zero would shrink, round by round, into underflow.
SMALLEST_BOUND_SCALE = 1e-4

# A propagated bound beyond this is dropped, because the product of two would overflow.
RUNAWAY_BOUND = 1e150

# A range below this share of its row's size is only what is left of a cancellation. Solvers would
# take it as the column's unit.
CANCELLED_RANGE = 1e-8

# Such a range is left at this share of the row's size instead.
CANCELLED_RANGE_ROOM = 1e-3

# A big-M is replaced only by one below this share of it. Less is not worth changing the row.
BIG_M_SHRINK = 0.999

# --- Curves ---------------------------------------------------------------------------------------

# Slopes are taken this share of the range inside the bounds, where a root's slope is finite.
DOMAIN_MARGIN = 1e-9

# The default error of a reservoir's smooth level curve, as a share of its range of levels. That is
# a much smaller share of the head.
LEVEL_FIT = 0.01

# The error of a fitted efficiency curve: the rounding of a table in whole percent.
EFFICIENCY_FIT = 0.005

# --- Gaps and convergence -------------------------------------------------------------------------

# A relative gap divides by at least this, so that an objective of zero gives a number.
SMALLEST_OBJECTIVE = 1e-10

# --- Scaling --------------------------------------------------------------------------------------

# A term written into a Pyomo model is measured in units that keep it below this power of ten, since
# the user's solver may not scale it.
TERM_DIGITS = 4

# An implied row written there is divided by at least this share of its largest term, so that one
# tiny coefficient cannot inflate the rest.
ROW_CENTRE_FLOOR = 1e-3

# `explain` reports a row whose terms differ by more than this factor. Half the digits are then
# lost.
POOR_ROW_SPREAD = 1e8
