"""Effort budgets: how much time, memory and search each step may spend.

A change here alters speed, the tightness of a bound, the quality of a schedule or the size of
input that is accepted. It never makes a bound invalid. Numerical tolerances are in `tolerances`.
Use a value as `budgets.NAME`.
"""

# --- Limits on input ------------------------------------------------------------------------------

# A plant file is a few kilobytes, so one this large is the wrong file.
MAX_PLANT_BYTES = 1_000_000

# The parts of one kind in a plant file. A model of more would take hours and all memory.
MAX_PLANT_PARTS = 1000

# For each of the two linear programs that explain why a plant is infeasible.
SHORTFALL_SECONDS = 60.0

# A time series file is read into memory whole. This holds decades of quarter-hours.
MAX_SERIES_BYTES = 50_000_000

# Each cell of it becomes a Python string, many times its size in the file.
MAX_SERIES_CELLS = 10_000_000

# The unpacked size of an xlsx file, since a small archive can unpack to any size.
MAX_WORKBOOK_BYTES = 300_000_000

# The nesting of one expression. Each level takes a few Python frames to read.
MAX_EXPRESSION_DEPTH = 50_000

# The monomials that one multiplication may make, since nested products grow exponentially.
MAX_MONOMIALS = 100_000

# The degree of a polynomial. Higher powers overflow on all but the smallest ranges.
MAX_DEGREE = 200

# A checkpoint or a file of cuts is parsed in memory whole.
MAX_JSON_BYTES = 500_000_000

# --- SHOP cases -----------------------------------------------------------------------------------

# A YAML file, all that a zip unpacks to, and the text of a case with its aliases written out.
# A case of 16 reservoirs and ten days has 0.6 MB.
MAX_CASE_BYTES = 50_000_000

# The values of a case, with each alias counted as all that it stands for. A million take seconds.
MAX_CASE_VALUES = 2_000_000

# Its nesting. SHOP's own goes seven deep.
MAX_CASE_DEPTH = 20

# The YAML files in a zip. A case has about four.
MAX_CASE_MEMBERS = 100

# Its objects. The largest watercourses have some hundreds.
MAX_CASE_OBJECTS = 5000

# Its horizon, counted in the step that divides all its periods. This holds a year of five minutes.
MAX_CASE_ROWS = 110_000

# The size of a number in it. Larger ones mean nothing, and their products would overflow.
MAX_CASE_NUMBER = 1e50

# A series that changes more often than this is easier to read as a column than as intervals.
MOST_INTERVALS = 6

# --- Reading files --------------------------------------------------------------------------------

# The start of a file that is searched for its delimiter, so that a long file costs no more.
DELIMITER_SAMPLE_CHARACTERS = 200_000

# The rows that decide a file's delimiter, or which sheet has numbers: enough to outvote titles.
FORMAT_SAMPLE_ROWS = 200

# The rows that decide which columns hold dates and times: three days of quarter-hours.
LAYOUT_SAMPLE_ROWS = 300

# Fewer of them are taken from a file with many columns: up to these cells, but at least these rows.
LAYOUT_SAMPLE_CELLS = 15_000
LEAST_SAMPLE_ROWS = 5

# The columns among which those of hours, areas and units are sought.
LEADING_COLUMNS = 100

# The start of a label or title that is searched for a unit, by some hundred patterns.
LONGEST_LABEL = 400

# The names of columns that are kept in plain form, as each is compared with every wanted one.
REMEMBERED_NAMES = 20_000

# The columns, sheets or values that a message lists. A market can have thousands of nodes.
MOST_LISTED_NAMES = 30

# The degree of a polynomial through a plant's table. Higher ones swing between the points.
MAX_FIT_DEGREE = 5

# The points at which that polynomial is checked to rise: many for each turn that it can take.
FIT_CHECK_POINTS = 200

# The rounded corners of a fit, each of which is a root in every period.
MAX_FIT_CORNERS = 16

# The products in the fit of a hill chart, and its functions in all, beyond which it is loosened.
CHART_PRODUCTS = 6
CHART_FUNCTIONS = 26

# The end cuts, lowest at the start, against which all others are tested for being of no use.
COMPARED_CUTS = 500

# The rounds that turn a least-squares fit towards the least largest error.
FIT_ROUNDS = 12

# The rounds of finding a generator's power, on which its own efficiency depends.
FIT_POWER_ROUNDS = 12

# --- Reading a model ------------------------------------------------------------------------------

# The expressions that are read or evaluated at once, as arrays: from the number at which that
# pays, up to what stays in the processor's cache. The time limit is looked at in between.
BULK_FROM = 150
BULK_EXPRESSIONS = 2000

# In such a batch: the nodes of one kind and depth, the depth, and the degree. They cap its memory.
BULK_NODES = 100_000
BULK_DEPTH = 40
BULK_DEGREE = 6

# Subexpressions this deep are expanded once and cached, so that shared ones cannot multiply the
# work. Caching shallower ones would slow ordinary models.
CACHED_FROM_DEPTH = 10

# A cached subexpression with more monomials gets a variable, so that the size stays linear.
LONGEST_SHARED_EXPRESSION = 200

# The nodes searched for an Expression's reference to itself, which stands near the top if at all.
RECURSION_SEARCH_NODES = 200

# A longer linear factor is not multiplied out until it is known whether it is a state.
LONGEST_EXPANDED_FACTOR = 3

# A longer sum is never substituted into a product, since each monomial would need an envelope.
LONGEST_FACTOR = 24

# The entries that substituting one definition may add, which keeps the rows sparse.
MAX_SUBSTITUTION_FILL = 100

# Rounds of merging aliases, and of substituting definitions. Each is a pass over the model, and
# what is left is only relaxed less tightly.
SIMPLIFY_ROUNDS = 8

# The length of a chain of definitions that is followed from a factor back to states and flows.
DERIVATION_ROUNDS = 6

# The rows across which a variable without a period looks for one. A miss costs only speed.
PERIOD_SPREAD_ROUNDS = 20

# A longer row is not tried as a state equation, since the work grows with its length squared.
LONGEST_STATE_EQUATION = 200

# The periods that a candidate state equation is followed each way, to tell a chain from chance.
CHAIN_LOOK_AHEAD = 8

# The rows of different lengths that make a running sum. Fewer are cheap to leave as they are.
SHORTEST_RUNNING_SUM = 8

# Of two sets that index one variable and could be time, one this many times longer is chosen. The
# shorter then most likely counts devices.
TIME_SET_LENGTH_RATIO = 2

# A regular set this long is taken for time without a search for balances, which would double the
# time to read. So is a shorter, unbroken one with this many members for each series.
SURE_MEMBERS = 1000
SURE_MEMBERS_PER_SERIES = 10

# Fewer rows than this form a chain by chance too, so their periods come with a warning.
SHORTEST_SURE_CHAIN = 4

# A model without periods is solved as one if it has at most this many variables. In a larger one
# they were more likely missed, and solving it whole could take very long.
LARGEST_SINGLE_PERIOD = 500

# The pairs of entries that the search for balances compares, at about 0.2 s a million. The longest
# rows and columns are left out to keep within it.
CHAIN_PAIRS = 4_000_000

# The chains that are followed, best first. Further stores get their periods through shared rows.
MOST_CHAINS = 1000

# Without a time set, series are told apart by this many leading words of their variables' names,
# and then by the known series that are at most this many rows away.
SERIES_WORDS = 12
SERIES_ROUNDS = 3

# --- Relaxation -----------------------------------------------------------------------------------

# Rounds of bound propagation, which can converge slowly. More run only while infinite bounds are
# still becoming finite.
PROPAGATION_ROUNDS = 25

# A longer row is not searched for what its binaries imply, since each is paired with every entry.
LONGEST_SWITCHED_ROW = 60

# The cells in which a curve is sampled. The slack of its enclosure falls with their square.
CURVE_CELLS = 128

# Those for a long curve, such as a fit with so many numbers, if its distinct ranges in all periods
# have more than so many together.
FEW_CURVE_CELLS = 16
LONG_CURVE = 12
CURVE_PARAMETERS = 400

# The curves sampled at once, which caps the memory of the grid.
CURVE_BATCH = 1024

# The share of a store's periods in which a curve must occur to get balance rows of its own, since
# these are added for all periods.
BALANCE_CURVE_SHARE = 0.25

# The variables in a group of equations that is multiplied by a column. Each adds a product.
LARGEST_TIED_GROUP = 40

# --- Diagnosis ------------------------------------------------------------------------------------

# The rows across which `explain` traces a term to the objective. It only orders a table.
TERM_WORTH_ROUNDS = 3

# The time for proving infeasibility, and again for finding its cause. Neither changes a schedule.
DIAGNOSIS_SECONDS = 10.0

# --- Dask -----------------------------------------------------------------------------------------

# The command's wait for a scheduler. One that runs answers at once, so this finds a wrong address.
CONNECT_SECONDS = 10

# The time between looks at the cluster, and for an answer to arrive after the time limit.
POLL_SECONDS = 0.5

# The wait without any worker, which is enough for a restart.
NO_WORKER_SECONDS = 60.0

# How often one scenario may be lost in one call. A restart can cost two, and more suggest a crash.
MAX_SCENARIO_LOSSES = 4

# --- Linear programs ------------------------------------------------------------------------------

# The rows from which an interior-point method beats the simplex method from cold.
INTERIOR_POINT_ROWS = 500

# The rows from which the simplex method takes seconds, then hours. A certificate of infeasibility
# is sought before falling back on it.
SLOW_SIMPLEX_ROWS = 10_000

# The rows from which a relaxation is solved only roughly, and a second stage whole only if needed.
LONG_LP_ROWS = 60_000

# The share of such a relaxation's bound that is not worth a fifth more time.
ROUGH_LP_GAP = 5e-5

# A longer row is not condensed, since that would fill the factorisation.
PIQP_DENSE_ROW = 60

# The entries up to which a solve is too short to be worth timing or pruning.
PIQP_QUICK_ENTRIES = 100_000

# Rounds of repairing duals, each a factorisation. What is left only weakens the bound.
DUAL_REPAIR_ROUNDS = 8

# The rows across which an unbounded column looks for a size. Failing that, its cost gives one.
SCALING_ROUNDS = 5

# --- Nonlinear programs ---------------------------------------------------------------------------

# Newton steps to mend a point. They converge fast from nearby, so more would mean divergence.
SETTLE_STEPS = 12

# From a near start on a scaled problem, a run that needs more is stuck.
IPOPT_ITERATIONS = 500

# The iterations of the barrier method for long horizons. A year takes about fifty.
BARRIER_ITERATIONS = 200

# In its factors, a row or a variable with more entries than this comes last.
BARRIER_BUSY_NODE = 300

# The entries of those factors, as a multiple of the matrix's, from which IPOPT does better.
BARRIER_FILL = 40

# The cuts that can be added before IPOPT's problem is rebuilt. Each is a dense row until then.
IPOPT_SPARE_CUTS = 12

# The nodes without a better point after which SCIP stops, if the user chose it. A limit on nodes,
# unlike one on time, gives the same result on every machine.
SCIP_THOROUGH_NODES = 20_000

# The same where SCIP is the default, and a good point matters more than its proof.
SCIP_QUICK_NODES = 50

# The most against cuts from the store tables, whose own bound its search seldom betters.
SCIP_TABLE_NODES = 100

# The nodes past the root after which Couenne stops, if the store tables have left it little to
# gain. On the paper's plant 50 take several times as long as all else, and find no better point.
COUENNE_QUICK_NODES = 0

# --- Time -----------------------------------------------------------------------------------------

# The time after Ctrl-C in which to turn the best point into a schedule.
INTERRUPT_SECONDS = 2.0

# The time from which a solve shows its gap, and the least time between two lines that stay.
PROGRESS_FROM_SECONDS = 2.0
PROGRESS_EVERY_SECONDS = 2.0

# The time in which Couenne may still write its answer once it is interrupted, before it is killed.
COUENNE_OVERRUN_SECONDS = 1.5

# The share of the time left that the whole relaxation may take, so that some remains for a
# schedule.
RELAXATION_TIME_SHARE = 0.6

# The share of the time left that the Benders loop may take, so that most remains for a schedule.
LOOP_TIME_SHARE = 0.4

# The same if little or no recovery follows the loop.
SOLE_LOOP_TIME_SHARE = 0.9

# SCIP's search for a feasible first stage after the first solver failed. Without one, the solve
# ends.
RESCUE_SECONDS = 60.0

# The same for one window. It is shorter, since a window that fails is retried with more periods.
WINDOW_RESCUE_SECONDS = 20.0

# --- Benders loop ---------------------------------------------------------------------------------

# The rows after the split that stay in HiGHS while cuts stand for the rest: few enough to re-solve
# at once.
NEAR_TAIL_ROWS = 1000

# The least number of such periods, so that large periods still see some way ahead.
NEAR_TAIL_PERIODS = 12

# --- Recovery -------------------------------------------------------------------------------------

# The variables from which the barrier method polishes a schedule. IPOPT is more exact, and slower.
BARRIER_VARIABLES = 800

# The variables up to which one solve of the whole horizon beats windows.
WHOLE_SOLVE_VARIABLES = 8000

# The variables up to which it still follows the windows, if rows couple the whole horizon.
LARGEST_WHOLE_SOLVE = 200_000

# The periods that one window decides. IPOPT's time grows faster than their number.
WINDOW_PERIODS = 400

# The further periods that it solves and the next one solves again, so that its end does no harm.
WINDOW_OVERLAP = 100

# The periods of a window with integers, whose time grows much faster still.
INTEGER_WINDOW_PERIODS = 96

# Its overlap: two daily cycles of hourly periods.
INTEGER_WINDOW_OVERLAP = 48

# How often a window alternates between choosing integers and a local solve. Each costs a MILP.
INTEGER_ROUNDS = 3

# The nodes of that MILP. A limit on nodes, not on time, keeps the result the same on every machine.
INTEGER_NODES = 30

# Its gap, as a share of what the window's decisions can change. It is only a model of the window.
INTEGER_GAP = 5e-5

# The lines on each side of a curve in it: more than in the relaxation, as a window is small.
INTEGER_TANGENTS = 9

# A curve gets no such lines if its argument can go so many times as far as any usual one.
VAST_RANGE = 20.0

# The loss beside the optimum with integers taken for continuous, as a share of that, from which
# they are chosen once more with the nonlinear flows held.
INTEGER_LOSS = 0.05

# A relative gap above this is worth some more work, even if the user asked for no gap.
WIDE_GAP = 1e-3

# The variables up to which that work is a second start, which repeats the recovery.
SECOND_START_VARIABLES = 2000

# The variables of a model, or of its first stage, that SCIP usually solves within a second.
SEARCH_VARIABLES = 150

# --- Search while the gap is wide -----------------------------------------------------------------

# The starts for local solves besides the user's own: at most so many, with so many variables in
# all. They stop when so many in a row lead back to the best schedule, or one fails to beat it with
# integers, which take a MILP.
OTHER_STARTS = 5
OTHER_START_VARIABLES = 3000
AGREEING_STARTS = 2

# The variables up to which SCIP gets the whole model. It first stops after so many nodes without a
# better point, and then gets so many times more, while its gap falls below a share of the last.
GLOBAL_VARIABLES = 600
GLOBAL_FIRST_NODES = 30
GLOBAL_NODE_GROWTH = 6
GLOBAL_PROGRESS = 0.8

# Its first gap, as a multiple of ours, from which it has no hope of catching up.
GLOBAL_HOPELESS = 5.0

# Those nodes times the variables, beyond which no such search is begun.
GLOBAL_WORK = 400_000

# One node can take any time. So a search may go on without a gain for as long as the solve took
# before it, but at least the first of these, and in all for the second.
GLOBAL_SECONDS = 4.0, 15.0

# The time for the loop under SCIP, if the user did not choose it and a schedule is wanted.
GLOBAL_STAGE_SECONDS = 15.0

# The variables of a window that SCIP solves between a fixed past and future; the most windows;
# those in a row that may gain nothing; and the share of the objective that counts as a gain.
GLOBAL_WINDOW_VARIABLES = 60
GLOBAL_WINDOWS = 100
GLOBAL_WINDOW_MISSES = 6
GLOBAL_GAIN = 2e-5

# --- Tightening a gap on request ------------------------------------------------------------------

# The time for it when there is no time limit, since a gap may never close.
TIGHTENING_SECONDS = 60.0

# The lines on each side of a curve, where the bound matters more than the size of the LP.
TIGHTENING_TANGENTS = 17

# The least number of exact periods in the first round, so that doubling has something to start
# from.
TIGHTENING_EXACT_PERIODS = 6

# The first round bounds the states of one period in this many. Propagation spreads the gain.
TIGHTENING_STRIDE = 64

# The share of the time left for one global solve, unless it is the last thing to try.
TIGHTENING_TIME_SHARE = 0.25

# The store tables' work, in usual budgets, if the model is small enough for SCIP to close.
TIGHTENING_TABLE_EFFORT = 1.5

# The largest relative gap that such a solve may leave, since it comes off the bound.
TIGHTENING_GAP = 1e-4

# --- Closed loop and scenarios --------------------------------------------------------------------

# The periods past the exact ones that a shrinking step relaxes afresh. Older duals price the rest.
STEP_LOOK_AHEAD = 72

# How often the whole remaining relaxation is solved if nothing changes, so that a run's time stays
# linear in its length.
OUTLOOKS_PER_RUN = 8

# The variables of all scenarios together up to which their shared first stage is refined.
REFINEMENT_VARIABLES = 4000

# The rounds of that, each of which recovers a schedule for every scenario.
REFINEMENT_ROUNDS = 25

# The work of the store tables, as a share of a single solve's, where there are many to make: for
# each scenario, and each time that a closed loop plans all that remains after its first step.
REPEATED_TABLE_EFFORT = 0.3

# The share of the time left that the scenarios' tables may take, so that some remains for the rest.
SCENARIO_TABLE_TIME_SHARE = 0.4

# The share of the gap aimed for that the shared first stage may lose, and going on from it.
STAGE_GAP_SHARE = 0.25

# How often the tables solve the shared first stage in a row, adding cuts at each answer.
STAGE_TABLE_ROUNDS = 3

# The rounds of work for a gap that is asked of scenarios. Each may spend four times the last one's.
SCENARIO_GAP_ROUNDS = 6

# --- Many stages ----------------------------------------------------------------------------------

# The paths on which a policy is judged, unless the user says. A tree with no more is run whole.
PATHS = 100

# The sets of paths that are drawn apart from each other, whose means give the confidence interval.
# Within a set the scenarios of each stage are in proportion, which is worth more than more sets.
PATH_SETS = 5, 20

# The nodes of a tree up to which training runs it whole from the start, instead of sampled paths.
SMALL_TREE_NODES = 45

# The passes on the relaxation alone with which the training of a small problem may begin, and
# their share of the time.
RELAXED_PASSES = 60
RELAXED_TIME_SHARE = 0.3

# The stages that one pass of training visits. A shorter horizon is run along several paths.
STAGES_PER_PASS = 12

# Training on sampled paths ends when the bound has risen by less than this share of it in the last
# passes: so many with store tables, and with LPs, whose cuts each say less and cost less. The
# larger share is for a long problem with tables, where a pass is dear and an estimate's interval
# is wider than that anyway.
TRAINING_RISE = 2e-4, 2e-3
TRAINING_PASSES = 3, 10

# Training on a whole tree ends when a pass raises the cuts by less than this share of the gap.
TREE_PROGRESS = 0.05

# Of a time limit, running the paths is left so many times what it should need, up to this share.
PATH_TIME_MARGIN = 1.3
PATH_TIME_SHARE = 0.4

# How often training goes on because a path has led into a dead end.
DEAD_END_ROUNDS = 20

# The cuts at the end of a stage beyond which those that are nowhere the highest are dropped: with
# tables, and without.
STAGE_CUTS = 24, 300

# The cuts, highest at a stage's answer, that its tables close with.
CLOSING_CUTS = 8

# The nodes of a table in such a cut, in a model of ordinary size and in a long one.
CUT_NODES = 768, 192

# The variables of all stages and scenarios up to which each stage is worked on as a single solve
# would be. A larger problem gets that much work in all, in each pass.
THOROUGH_STAGE_VARIABLES = 20_000

# The work on one stage's tables, for each of its variables and at least.
STAGE_WORK = 1e-3, 0.1

# A stage's solver sees a table at so many even levels, and at more around its answer in each round.
SEEN_LEVELS = 41
SEEN_LEVEL_ROUNDS = 4

# In a small problem, those rounds end at an error so many times smaller than the gap aimed for.
POLICY_ACCURACY = 100

# The cost of breaking a feasibility cut by a state's whole range, in a stage's turnovers. It is
# paid only where the cut cannot be kept.
WALL_PENALTY = 1e3

# The least share of its turnover that a stage's gaps are measured by, for an objective near zero.
SMALLEST_STAGE_SIZE = 0.01

# The evaluations in a row that an LP may lose to a stage's tables before it is no longer asked.
LP_DEFEATS = 2

# The balances of all scenarios up to which water values by level come from finer tables, and
# the operating points of a stage up to which it is then sampled anew.
FINE_WATER_TABLE_LINKS = 2000
FINE_WATER_TABLE_POINTS = 5000

# For a model to attach, so many of the latest tables are written as cuts at so many levels of each
# store. The older ones give one cut each.
ATTACHED_TABLES = 3
ATTACHED_LEVELS = 33

# --- Store tables ---------------------------------------------------------------------------------

# The binaries of one store and period that its tables tell apart. Each doubles the work.
TABLE_SWITCHES = 5

# A flow gets such a binary of our own if its cost is this share of its range above its convex hull,
# unless more flows than these of one store and period would.
BANDED_FROM = 0.01
BANDED_FLOWS = 2

# The square of a flow between two stores is priced if its cost sags this share of its range, for
# a pass is then twice as dear. With more distinct ranges than these, sampling would be dear too.
SQUARED_FROM = 0.03
SQUARED_RANGES = 60

# The share of a flow's curvature that a copy which multiplies a level starts with.
LENT_CURVATURE = 0.5

# How much a square's error of sampling counts beside that of a cost. Its price is much smaller.
SQUARE_IMPORTANCE = 0.2

# The variables of a group that its terms depend on, the state included, and all that it has. The
# corners of a cell double with each.
GROUP_CURVED_VARIABLES = 6
GROUP_VARIABLES = 14

# The columns of a group. A larger one is too tangled to tabulate.
GROUP_COLUMNS = 400

# The settings of a group's integers, for each slab and period that differs.
GROUP_SETTINGS = 256

# An integer with more values than this is taken for continuous.
ENUMERATED_VALUES = 16

# The distinct structures of groups. Each costs some milliseconds of Python.
GROUP_SHAPES = 1500

# How often rows of groups that are too large are priced instead, before giving up.
TEARING_ROUNDS = 8

# For one structure: the cells whose curvature is bounded in one round, and all cells' corners.
BOUNDED_CELLS = 20_000
CELL_CORNERS = 1_000_000

# The most by which a rare structure's error may be larger, and its cells fewer.
RARE_SHAPE_SAVING = 8.0

# The coarsest tables: slabs of the state in which groups are sampled, nodes of a table, and the
# error of sampling as a share of a feature's range. Each finer level doubles the slabs.
TABLE_SLABS = 16
TABLE_NODES = 128
TABLE_ACCURACY = 3e-4
FINEST_TABLE_LEVEL = 6

# The balances from which sampling gets its whole budget for cells, and the least share of it.
FULL_EFFORT_LINKS = 72
LEAST_EFFORT = 0.05

# The nodes of the first tables when less time is left than it took to prepare them.
HURRIED_TABLE_NODES = 32

# The nodes, in all tables together, that cost too little to be worth saving.
FREE_TABLE_NODES = 130_000

# A table of water values: its levels, the finest sampling and the most nodes that are used only for
# it, and the work up to which they are.
WATER_TABLE_LEVELS = 101
WATER_TABLE_FINENESS = 3
WATER_TABLE_NODES = 768
WATER_TABLE_WORK = 0.3

# The nodes in one store's tables, which caps their memory at 400 MB.
TABLE_ENTRIES = 25_000_000

# The relative gap at which the search stops, if the user asked for none.
TABLE_GAP = 4.5e-4

# The same from so many variables on, where halving the gap again would double the search.
LONG_TABLE_GAP = 9e-4
LONG_TABLE_VARIABLES = 20_000

# Its work before it stops anyway: this much for a model of so many variables or more, less by the
# square root for a smaller one, and some for each variable. Work is counted and not timed, so that
# every machine gives the same answer. A unit is about a second of one core.
TABLE_WORK = 11.0
TABLE_WORK_VARIABLES = 6000
TABLE_WORK_PER_VARIABLE = 1e-4

# So many times that work may be spent while it pays and the gap is above this. What the steps after
# the tables do about such a gap is dearer.
PAYING_WORK = 4.0
PAYING_GAP = 2.5e-3

# The work of one store in a pass, one node of a table and one operating point in a step; of
# sampling one term, one column at a cell's corner, one pair of corners and one feasible corner; and
# of polishing, once and for each variable.
STORE_WORK = 2e-3
NODE_WORK = 1.2e-7
POINT_WORK = 4e-8
TERM_WORK = 4e-3
COLUMN_WORK = 4e-8
PAIR_WORK = 1e-7
CORNER_WORK = 1e-6
POLISH_WORK = 0.05, 1e-4

# The share of the time left that the first local optimum may take, so that a bound follows.
GUESS_TIME_SHARE = 0.6

# The share of the time left that the search may take, so that some remains for the loop.
TABLE_TIME_SHARE = 0.85

# The relative gap from the tables above which the relaxation may prove more, or lead to a better
# schedule, and is solved too.
LP_WORTHWHILE_GAP = 5e-3

# The same for a long horizon, where that LP takes longer than all the rest.
LONG_LP_WORTHWHILE_GAP = 0.05

# The relative gap at the first prices from which an LP mixes the operating points for better ones,
# and the points, of all periods together, up to which it does.
MIXED_FROM = 0.01
MIXED_POINTS = 150_000

# The balances from which it does. With fewer, price steps are cheap, and unlike that LP's duals
# they do not depend on a model's spelling.
MIXED_LINKS = 48

# The points of one cloud that it takes, and the share of its optimum to which it is solved.
MIXED_CLOUD_POINTS = 8
MIXED_GAP = 1e-4

# The steps of the prices between two decisions on what to do next, and the steps without a better
# bound after which they are shortened.
PRICE_STEPS = 10
PRICE_PATIENCE = 3

# The share of Polyak's step below which steps that do not pay mean that the prices are right.
SHORT_PRICE_STEP = 0.3

# The share of the gap that a round must close to be worth another.
WORTHWHILE_SHARE = 0.1

# The schedules in a row that may fail to gain, before they are tried only now and then.
SCHEDULE_MISSES = 2

# The rounds in a row that may fail to close it, though with a new schedule and finer sampling.
IDLE_ROUNDS = 2

# The share of the gap that the tables' few nodes may give away before they are doubled.
COARSE_SHARE = 0.3

# The share of that which the doubling must win back, or else the nodes were not the cause.
NODE_GAIN = 0.01

# The slope of a cut from the tables, in usual water values. A steeper one would upset a solver.
STEEPEST_TABLE_CUT = 20.0

# The levels at which such a cut is checked, beside the table's own nodes.
CUT_LEVELS = 513
