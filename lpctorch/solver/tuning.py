"""The solver's tuned numbers, with their reasons. Energies and gaps are relative.

Those that belong to one constraint stand at the top of its file.
"""

from typing import NamedTuple

# The line search.
SUFFICIENT_DECREASE = 1e-4  # Armijo's share of the decrease that the slope promises
BACKTRACK = 0.3  # shortens a rejected step; fitting a parabola saves no evaluations
STEP_GROWTH = 3  # from one step to the next; without it, trials under a tight limit jam
TO_BOUNDARY = 0.5  # the share of the way to a barrier that one step may go; more invites a jam
SHORTEST_STEP = 1e-10  # a line search that falls below this cannot advance

# L-BFGS.
MEMORY, SHORTEST_MEMORY = (12, 48), 6  # pairs: three for four units within this, and the fewest
RANK = 64, 128  # of the barrier's Hessian: two a unit within this, and at most four a unit
# The most numbers in either, for one trial. More take longer than the evaluations they save.
MEMORY_NUMBERS, RANK_NUMBERS = 2**19, 2**18
# A broad model of that Hessian pays from here. For fewer units the rank is enough, and converges
# more finely.
BROAD_UNITS = 28
LEAST_CURVATURE = 1e-8  # of the promised decrease; a flatter pair is rounding, and is not kept
# The preconditioner leaves out curvature of the energy that can be negative, and most of the
# barrier's, so it may be far too stiff or too soft.
SCALING_RANGE = 0.03, 1e3

# The barrier weight w. Following the central path takes about (excess energy) / w steps, so a start
# with far to go gets a heavy barrier, and one that is nearly right gets a light one.
WEIGHT_PER_EXCESS, FIRST_WEIGHT_RANGE = 0.1, (1e-6, 0.3)
WARM_EXCESS = 0.01  # the most that is assumed of a given start, which a heavy barrier would erase
SAMPLED_EXCESS = 0.3  # likewise for data, where the start lacks a part that is quickly relearned
WEIGHT_FALL, WEIGHT_RISE = 10, 3  # after a stage that went well, and after one that jammed
EXACT_LAST_WEIGHT, SPARSE_LAST_WEIGHT = 0.03, 0.3  # of the resolution; on samples, all of it
HEAVIEST = 1e3  # the energy no longer matters here, so a limit that is not met cannot be
SMOOTHING_PER_WEIGHT, MOST_SMOOTHING = 10, 0.1  # the kink of |x| sharpens as the barrier does

# The end of a stage. Finer work than w is wasted, since the next stage moves the minimum that far.
STAGE_TOLERANCE = 0.1  # of w: the decrease that a step must promise or deliver
PLATEAU_TOLERANCE = 1e-3  # likewise, early in a stage that decides between two starts
STALL_WINDOW = 25  # evaluations between checks for a stall
STALL_GAIN = 0.03  # of w for each unit: the least that a window must gain
IMPATIENCE = 3  # of a coarse resolution: up to this, a window must gain all of w
LAG_RESOLUTION = 0.01  # a trial behind the leader is resolved only to this share of its lag
# A stage that ran out of budget, yet gained this many w for each unit and at least the least, was
# crawling along the boundary. On a large sparse mask slow gains come from its valleys instead.
CRAWL_GAIN, LEAST_CRAWL_GAIN, SPARSE_CRAWL_GAIN = 3, 1e-3, 5e-3
STAGE_BUDGET, TRIAL_BUDGET = 250, 4000  # evaluations
IDLE_STAGE = 2  # evaluations: one to begin, and one step that gains nothing
LONG_STAGE = STALL_WINDOW  # after this the barrier's Hessian pays, and without it a trial can jam
HOPE = 5  # of w: the most that a trial is expected to gain after a stage at w has converged

# Doing without barriers, which a large network near its bound seldom needs.
BARRIER_FREE_UNITS = 48  # from here eigenvalues cost enough to try it
BARRIER_FREE_EXCESS = 0.02  # the most that such a start lies above the bound

# Under the certificate, which large modules with under this share of all connections begin with.
CERTIFIED_UNITS, CERTIFIED_SHARE = 48, 0.5
# Its barrier begins heavy. Under a light one, some mode of so many always cuts the step short.
CERTIFIED_WEIGHT_PER_EXCESS, CERTIFIED_WEIGHT_RANGE = 30, (1e-3, 3)
DETECTING, DETECTOR_EXCESS = 0.5, 1e-3  # a start of this sensitivity would lose it to a heavy one
CERTIFIED_LAST_WEIGHTS = 1e-3, 0.03  # without the polish, and before it
CERTIFIED_RESOLUTION = 0.1  # of the last weight
CERTIFIED_HEAVIEST = 20  # past this it cannot reach the limits, and the exact barrier takes over
LEAST_FORCE = 1e-3  # that is assumed on a signed weight, over the root of its stiffness
POLISHED_EXCESS = 0.1  # the most that is assumed before the polish; a lighter barrier gains less
# With no feature to detect, seeds differ by ten times this. Smaller modules can afford to go on.
POLISH_RESOLUTION, POLISH_UNITS = 1e-4, 200
POLISH_SECONDS = 800  # the most by default, in the rough seconds below; it takes a fifth of them

# How many trials.
AT_BOUND = 1e-7  # the gap at which a trial has nothing left to gain
# A sparse mask keeps the bound out of reach, and for a large one the last digits take minutes.
# There it is enough to come within this share of one unit's energy; detection saves 0.38.
LARGE_SPARSE_UNITS, SPARSE_GAP = 100, 0.03
SPARSE_RESOLUTION = 0.005  # likewise, the least gain that a window must make there
SAME = 1e-6  # energies that differ by less are the same answer
SOLVED_GAP = 2 * SAME  # no further trial can do materially better
REPEAT = 10 * SAME  # a trial that ends this near the best has found it again
NEAR_GAP = 1e-4  # a gap so small that finding the best energy twice settles the matter
CONVINCING_TRIALS = 12  # after this many, finding it twice settles it at any gap
BUDGET = 14.0  # in the rough seconds below, shared by the modules
# Local minima differ less with more units, so past these sizes the budget falls as 1 / n^2.
# On data it falls sooner, as they then differ by less than the sampling noise.
FULL_BUDGET_UNITS, FULL_BUDGET_COLUMNS = 40, 16
MANY_MODULES = 16  # more get the fewest trials each, which keeps the time linear in their number
TYPICAL_TRIAL = 600  # evaluations, where a limit binds
FEWEST_TRIALS, INFORMED_TRIALS, ROUND_TRIALS, MOST_TRIALS = 2, 4, 16, 64
COSTLY_TRIAL = 8  # a trial that takes over 1 / COSTLY_TRIAL of the budget may run alone
FAILURES = 3, 8  # trials that find nothing feasible: the fewest, whatever they cost, and the most
# The rank of each trial's sensitive units: the most promising most often, and now and then none.
RANKS = (0, 0, 1, 2, 0, 1, 1, 2, 3, 4, 5, None, 0, 1, 2, 3, 6, 7, None, None)

# Dividing a total entropy between modules.
MOST_DIVISIONS = 12
LEAST_SAVING = 0.1  # of the resolution: what a new division must promise
CARRIED_SHIFT = 0.03  # in a large module's entropy for each unit: it loses about the square of this
TRUST_FALL = 3  # shortens the next step after a division that was worse
FIRST_REACH = 0.7  # of the least entropy that a module allows; its limit itself is hard to reach
LEAST_TEMPERATURE = 1e-3  # of the largest, so that its logarithm exists

# Informed starts.
FAINT = 0.15  # a module that holds less of a feature's power gains next to nothing by detecting it
LEAST_LOAD = 1e-6  # a unit on which a feature loads less cannot be its detector
HUBS = 16  # fully connected units tried as the hub of a tree, which has about five
UNPAIRED_TILT = 0.5  # of a mode that cannot rotate, from its unit toward the feature
LEAST_LENGTH = 1.01  # of the columns of I + W in a detector, so that some rotation is left

# Informed starts at a positive entropy.
# The mean and spread of the sides' sum over a feature, where detectors do best.
BALANCE = -0.4, 0.35
DETECTOR_TURN = 1  # of the rotation between a feature and its unit; under 0.5 it often dies away
WEAK_RANKS = (2,)  # these try no detector
LEADING = 8  # the power of the variances by which the first trial weighs the modes of the input
COMPETITION_NOISE = 0.01  # it splits the repeated eigenvalue

# Informed starts for data. Those of a few units are all alike, so half the trials do without.
UNMIXING_RANKS = 0, 2, 4, 6
# Rows for each unit. Under a looser tolerance, seeds differ enough to change the arrangement.
ICA_ROWS, ICA_ITERATIONS, ICA_TOLERANCE = 500, 60, 1e-5
# Beside the diagonal's misfit, these predict the energy that an arrangement leads to. A limit of 2
# or less on the transient time adds the last, and a looser one part of it.
SLOWNESS_PRICE, SYMMETRY_PRICE, RINGING_PRICE, LIMITED_RINGING_PRICE = 0.035, 0.04, 0.12, 0.3
SOFTENING = 0.2  # of the mean squared singular value, or the weakest directions would rule the cost
COOLING = 2, 0.1, 100  # of the mean field: its first and last temperatures, over n, and its steps
SCALINGS, ROUNDING_STEPS = 8, 5  # Sinkhorn's in each step, and the steps between two choices
MOVES = 256, 4096  # arrangements that the search tries: one for each weight, within this
FULL_MOVES_UNITS = 128  # beyond this the most falls as 1 / n^2, since each takes eigenvalues
LOYALTY = 0.4  # over n: a bonus for staying, which keeps the moves short
PRICE_NOISE = 1  # on the logarithms of those prices, in trials after the first
# The excess that is assumed of such a start. A light barrier keeps a good arrangement.
EXCESS_PER_MISFIT, LEAST_UNMIXED_EXCESS = 5, 0.05

# Choosing sensitive units, by their expected cost in units of one unit's energy.
CANDIDATES = 64  # units considered for each feature, and restarts shared by the features
LEAST_ACTIVITY = 1e-3  # of the ideal; quieter units are not tried
UNREACHED_PRICE = 3  # for the share of a feature's power that the mask keeps from the unit
# Detectors that excite each other are slow. What that costs varies widely between problems, so
# later trials draw the price, by its exponent of ten, and perturb the other costs.
CROSSTALK_PRICE, CROSSTALK_EXPONENTS, COST_NOISE = 0.05, (-2.5, 0), 0.3
FREE_CROSSTALK = 0.75  # the least eigenvalue among the detectors that costs nothing
SWEEPS = 3  # of coordinate descent over the features


class Seconds(NamedTuple):
    """The rough cost of one evaluation of one trial. It sizes batches and budgets. It is a formula,
    fitted once, and not a timing, so that a seed gives the same search on every machine."""

    fixed: float
    growing: float  # for each unit


ENERGY_SECONDS = Seconds(1.5e-7, 5e-10)  # for each weight
TERM_SECONDS = Seconds(2.5e-9, 8e-11)  # for each unit, and each row or outcome of the input
BARRIER_SECONDS = Seconds(4e-7, 2.5e-9)  # for each weight and each limit
HESSIAN_SECONDS = Seconds(3e-8, 1.5e-10)  # for each weight and each direction
BAND_SECONDS = Seconds(1e-3, 4e-10)  # for each block; and for each entry of M and unit of a block
MOVE_SECONDS = Seconds(1e-5, 1.5e-7)  # for each unit, and each move that arranges the sources
PYTHON_SECONDS = 2e-3  # that one iteration spends in Python for each limit, whatever its batch

# Batches and threads.
BATCH_NUMBERS = 2**23  # in the L-BFGS memories of one batch, or in as many whole matrices
# A mask's exact preconditioner costs n x the sum of its squared degrees. A rough one serves
# where that sum passes both of these (the first times n^2), since it then costs more than the
# eigenvalues. The last is the most numbers that it may hold.
METRIC_DEGREES, SMALL_METRIC, METRIC_NUMBERS = 16, 2**18, 2**26
STALE = 0.3  # the relative change in any curvature after which the exact one is built again
ROUGH_UNITS = 48  # from here the barriers are faster in float32, for as long as that suffices
PRECONDITIONER_USES = 3  # evaluations that share its model of the barriers
BATCH_SECONDS = 0.2  # for one iteration; a larger batch is no faster, and delays the first result
REFILL = 4  # new trials join once a batch has 1 / REFILL of its places free
COMPACT = 16  # finished rows leave once they are 1 / COMPACT of a batch, since that copies the rest
STEP_ITERATIONS, STEP_SECONDS = 20, 1  # the most between two comparisons, or two chances to save
THREAD_SECONDS = 3 * PYTHON_SECONDS  # threads share the interpreter lock, so each needs this much
LARGE_SECONDS = 10 * PYTHON_SECONDS  # one trial this costly keeps every core busy by itself
THREADED_UNITS = 128  # which is about this size
HISTORY_SPACING = 1.15  # between the evaluations at which a trial's energy is recorded
