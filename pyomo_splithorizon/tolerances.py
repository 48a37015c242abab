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

# A bound of this size means no bound, as it does to HiGHS and SCIP.
INFINITE_BOUND = 1e20

# Added to a divisor or a pivot that may be zero. It is too small to change any other number.
TINY = 1e-300

# Added to the diagonal of a Newton system, so that dependent rows do not make it singular.
DAMPING = 1e-13

# The share of a cost by which two computations of it may differ, so that a right bound may seem to
# exceed it by as much. It follows from the solvers' tolerances.
COST_ROUNDING = 1e-7

# The same in absolute terms, for an objective of zero.
SMALLEST_COST_ROUNDING = 1e-12

# The relative difference up to which a checkpoint's probes are of the same model: the rounding of
# long sums.
SAME_MODEL = 1e-11

# --- Feasibility ----------------------------------------------------------------------------------

# The relative violation that the user's own model may show, as in most solvers.
FEASIBILITY = 1e-6

# A row that its variables' bounds miss by this little, relative to its size, is read as met there:
# a start that is given as data may be as far outside its bounds. It is well below FEASIBILITY.
NEAR_MISS = 2e-7

# A value this close to an integer counts as that integer, as in most solvers.
INTEGRALITY = 1e-6

# The relative violation that a point may show on the arrays. It is well below FEASIBILITY, so that
# the point still passes once it is mapped back to the user's model.
STRICT_FEASIBILITY = 1e-8

# The feasibility tolerance on a scaled row: the default of HiGHS, and what SCIP is given. Solvers
# do not see a smaller change, so our own checks allow as much, and their bounds are lowered by it
# for each unit of cost.
SOLVER_FEASIBILITY = 1e-7

# The least total violation of scaled rows that proves infeasibility: ten times what solvers accept.
PROVEN_VIOLATION = 1e-6

# The share of a state's range by which a first-stage solver's tolerance can miss the second stage's
# feasible set. Such a state is moved, not cut off.
NEARLY_FEASIBLE_STATE = 2e-6

# The relative violation up to which an LP solver's point counts as a feasible start.
NEARLY_FEASIBLE_START = 1e-5

# How far probabilities may add up to more or less than 1, as rounded decimals do.
PROBABILITY_SUM = 1e-6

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

# The errors that the fit of a hill chart aims for, until one is simple enough. Each counts double
# if profit is half of sales.
CHART_FITS = 4e-4, 8e-4, 1.6e-3

# That of a rounded level curve, as a share of its range of levels; of a tailwater curve or of the
# corner where it meets another level, in metres; of a range of flows, as a share of the largest;
# and of a surface, as a share of the largest.
CLOSE_LEVEL_FIT = 0.001
TAILWATER_FIT = 0.01
FLOW_RANGE_FIT = 0.002
SURFACE_FIT = 0.01

# The amount in metres, m3/s or MW by which a soft limit must be broken to be listed.
BROKEN_LIMIT = 1e-4

# The share of its largest flow below which the report counts a unit that is not on/off as idle.
IDLE_FLOW = 1e-3

# What an infeasible plant must lack to be named: in MW, m3/s, or 3,600 m3.
SHORTFALL = 1e-5

# How much dearer missing water is at the start than at the end, and at the top of a river than at
# its mouth. That puts it where and when it is needed, and is too little to change the amount.
SHORTFALL_NUDGE = 0.01

# The LP solver's tolerance on duals there. A year on a long river divides the nudge finely.
SHORTFALL_DUALS = 1e-9

# --- Gaps and convergence -------------------------------------------------------------------------

# A relative gap divides by at least this, so that an objective of zero gives a number.
SMALLEST_OBJECTIVE = 1e-10

# The loop has converged when a new cut raises the objective by less than this share of it.
CONVERGED = 1e-6

# The barrier method stops within a share of the objective from a local optimum. That is so much for
# each variable, between these limits, since the last digits of a long horizon come slowly.
BARRIER_GAP_PER_VARIABLE = 4e-10
BARRIER_GAPS = 1e-7, 2e-5

# Its scaled rows may then be off by this much, which Newton's method mends.
BARRIER_MISFIT = 1e-6

# It then puts a variable on a bound that presses on it, and is within this share of its range.
BARRIER_SNAP = 1e-4

# A local solve that ends this share of the objective worse than its start has left that optimum.
LOST_OBJECTIVE = 1e-6

# An absolute gap that is rounding and deserves no warning, however near zero the objective is.
NEGLIGIBLE_GAP = 1e-6

# A proven gap above this is logged as a warning: the bound then says little about the schedule.
WARNING_GAP = 0.1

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

# A column's unit is at least this share of its position, so that a nearly fixed one is not
# magnified into noise.
SMALLEST_WIDTH = 1e-4

# A column's unit may outweigh its rows' other terms by this much. A wider bound is most likely a
# stand-in for infinity.
LARGEST_COLUMN_SPREAD = 1e4

# The cost's unit is at least this share of its largest term, which caps the scaled coefficients.
SMALLEST_COST_UNIT = 1e-6

# --- Settling a point onto its constraints --------------------------------------------------------

# A variable within this share of its range from a bound is put on it, since interior-point methods
# stop just short. That may cost at most the same share of the objective.
SNAP_TO_BOUND = 1e-6

# The relative violation at which a row is mended: a little above rounding.
SETTLED = 1e-13

# Below this violation, Newton's method also stops as soon as a step no longer halves it.
NEARLY_SETTLED = 1e-10

# If snapping fails, a variable on a bound may move as if it were this share of its range inside.
SETTLE_ROOM = 1e-3

# --- Bounds from duals ----------------------------------------------------------------------------

# A reduced cost this small beside its parts is rounding, where no bound caps its column.
ZERO_REDUCED_COST = 1e-12

# A scaled bound this far away magnifies an error in the duals, so the duals are repaired.
FAR_BOUND = 1e2

# The relative reduced cost at which that repair is done: safely below ZERO_REDUCED_COST.
REPAIRED_REDUCED_COST = 1e-13

# A relative reduced cost above this is no solver's error, and stays if its bound is finite.
GENUINE_REDUCED_COST = 1e-4

# --- Solvers --------------------------------------------------------------------------------------

# By default, HiGHS and SCIP take a coefficient up to this for zero.
DROPPED_COEFFICIENT = 1e-9

# We ask HiGHS to keep coefficients down to this, the least that it allows.
HIGHS_DROPPED_COEFFICIENT = 1e-12

# PIQP's residuals and duality gap, to match the accuracy of HiGHS.
PIQP_ACCURACY = 1e-7

# Two scaled limits this close are equal: a column is then fixed, or a limit redundant.
SCALED_SLACK = 1e-11

# The relative width below which presolve fixes a variable, since IPOPT needs an interior.
FIXED_WIDTH = 1e-10

# Presolve measures violations against at least this size, so that zero has a tolerance too.
SMALLEST_PRESOLVE_SCALE = 1e-6

# Rows are widened by this if IPOPT would refuse so many equalities. It is below IPOPT's tolerance.
IPOPT_EQUALITY_ROOM = 1e-10

# The scaled absolute gap at which SCIP always stops, since its tolerances may never close it.
SCIP_SMALLEST_GAP = 1e-6

# A global solver's scaled bound beyond this is its stand-in for infinity.
LARGEST_SOLVER_BOUND = 1e12

# IPOPT's convergence tolerance, which is its own default.
IPOPT_OPTIMALITY = 1e-8

# IPOPT's scaled violation: below STRICT_FEASIBILITY, so that its points rarely need settling.
IPOPT_FEASIBILITY = 1e-9

# --- Closed loop and scenarios --------------------------------------------------------------------

# A planned decision counts as changed if it moves by this share of its range: more than settling
# would move it.
DECISION_CHANGED = 1e-5

# The share of its range by which a first-stage variable may move while a schedule is priced. Held
# exactly, a limit that is just met could take any price.
PRICING_PLAY = 1e-4

# A cut within this share of a scenario's cost counts as one of its slopes there.
TIGHT_CUT = 1e-5

# A stage ends this share of a state's range inside its feasibility cuts, if it can. On the cut
# itself, rounding could leave the next stage without a schedule.
CUT_MARGIN = 1e-7

# Two states that differ by less than this share of their range are one, for cuts and for limits.
SAME_STATE = 1e-9

# A store counts as empty or full within this share of its range, and as spilling above it.
STORE_AT_LIMIT = 1e-5

# --- Store tables ---------------------------------------------------------------------------------

# A table reaches this share of its state's range beyond the bounds, so that rounding cannot put a
# feasible state outside it.
TABLE_ROOM = 1e-9

# In a table of water values, levels closer than this share of the store's range count as one.
WATER_TABLE_EDGE = 1e-6

# What is left of a cost or a priced row once a group's features are taken out, relative to its
# largest term. The bound gives away ten times this share of the largest cost there can be.
FEATURE_REMAINDER = 1e-12

# A corner this close to a limit, relative to the limit's terms, is on it.
ON_A_LIMIT = 1e-11

# The share of the largest price by which the store tables' prices are moved to break ties.
PRICE_NUDGE = 1e-8
