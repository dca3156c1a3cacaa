"""The tuned numbers of the search over wirings. Sizes and gains are relative."""

# Wirings that are improved side by side, up to each number of units. Small ones share their calls.
POPULATIONS = (48, 4), (128, 2)
# Cycles of growing and pruning: the most, up to this many units, and the fewest for any size.
CYCLES = 30
FULL_CYCLES_UNITS = 128
FEWEST_CYCLES = 4
PATIENCE = 10  # it ends after this many cycles that together gain less than the next
LEAST_GAIN = 5e-4  # seeds differ by several times this

# Pruning. A round is some steps under the penalty, after which the least useful weights go.
SHRINK = 0.8
PRUNING_STEPS = 10
# The penalty on a weight is PRICE c ln(1 + worth / (SOFTNESS c)), where c is the worth of the last
# one that the next round would keep. Each wiring draws its own factor on the price.
PRICE = 0.7
SOFTNESS = 0.3
PRICE_NOISE = 0.5

# Growing, by a share of the budget that is drawn for each cycle. Large shares escape more minima.
GROWTH = 0.4, 1.1
GROWTH_NOISE = 1  # on the logarithm of a connection's promise
SEEDLING = 0.3  # of its Newton step: the first strength of a signed weight, which cannot be zero

# Settling, with no penalty. It is repeated while most wirings are outside a limit.
SETTLING_STEPS = 20
MOST_SETTLINGS = 4
# The barrier weight follows the energy that the budget costs, so that it blurs no real difference.
WEIGHT_PER_EXCESS = 0.2
WEIGHT_RANGE = (3e-4, 1e-2)
OUTSIDE_FACTOR = 10  # on that weight, where pruning has left a wiring outside a limit
