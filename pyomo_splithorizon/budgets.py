"""Effort budgets: how much time, memory and search each step may spend.

A change here alters speed, the tightness of a bound, the quality of a schedule or the size of
input that is accepted. It never makes a bound invalid. Numerical tolerances are in `tolerances`.
Use a value as `budgets.NAME`.
"""

# --- Limits on input ------------------------------------------------------------------------------

# A plant file is a few kilobytes, so one this large is the wrong file.
MAX_PLANT_BYTES = 1_000_000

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

# --- Reading files --------------------------------------------------------------------------------

# The start of a file that is searched for its delimiter, so that a long file costs no more.
DELIMITER_SAMPLE_CHARACTERS = 200_000

# The rows that decide a file's delimiter, or which sheet has numbers: enough to outvote titles.
FORMAT_SAMPLE_ROWS = 200

# The rows that decide which columns hold dates and times: three days of quarter-hours.
LAYOUT_SAMPLE_ROWS = 300

# The degree of a polynomial through a plant's table. Higher ones swing between the points.
MAX_FIT_DEGREE = 5

# The points at which that polynomial is checked to rise: many for each turn that it can take.
FIT_CHECK_POINTS = 200

# --- Reading a model ------------------------------------------------------------------------------

# Constraints read between looks at the time limit, so that looking costs nothing.
CONSTRAINTS_PER_CLOCK_CHECK = 2000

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

# --- Relaxation -----------------------------------------------------------------------------------

# Rounds of bound propagation, which can converge slowly. More run only while infinite bounds are
# still becoming finite.
PROPAGATION_ROUNDS = 25

# A longer row is not searched for what its binaries imply, since each is paired with every entry.
LONGEST_SWITCHED_ROW = 60

# The cells in which a curve is sampled. The slack of its enclosure falls with their square.
CURVE_CELLS = 128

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

# --- Dask -----------------------------------------------------------------------------------------

# The command's wait for a scheduler. One that runs answers at once, so this finds a wrong address.
CONNECT_SECONDS = 10
