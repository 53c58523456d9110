"""The names of the rows and columns in a batch's four arrays.

    clients  float64 (lanes, CLIENT_ROWS, N)     each client's present conditions and running totals
    powers   float64 (lanes or 1, POWER_ROWS, N) the power utilities; lanes of one scenario share them
    lanes    int64   (lanes, LANE_COLUMNS)       each lane's clock, random key and switches
    chains   float64 (lanes, CHAIN_ROWS, N)      the parameters and states of changing conditions

Rows of `clients` and `powers` are padded to whole packs, so that eight clients are worked on at once.
"""

# Rows of `clients`. The first two describe the coming period, and the rest start at zero.
RELIABILITY, WAITING, DELIVERIES, SLOTS_USED, RECENT_DELIVERIES, RECENT_SLOTS, EXPECTED_DELIVERIES = range(7)
CLIENT_ROWS = 7

# Rows of `powers`. U(q) is SCALE · expm1(EXPONENT · log q), and LOG_NONE stands in for log D at D = 0.
SCALE, EXPONENT, LOG_WEIGHT, LOG_NONE = range(4)
POWER_ROWS = 4

# Columns of `lanes`. CHAINS has one bit for each chain in use.
PERIOD, KEY, SLOTS, HORIZON, REPORTS, CHANGES, CHAINS, SCRIPTED, SLOT = range(9)
LANE_COLUMNS = 9

# Rows of `chains`: three two-state chains (each a row of states, then its chances of staying up and of
# coming up), the reliabilities of the fading chain's states, and the periods of joining and leaving.
FADING, ARRIVALS, CHURN = 0, 3, 6
STAY_UP, COME_UP = 1, 2
GOOD, BAD, JOIN, LEAVE = range(9, 13)
CHAIN_ROWS = 13

SCRIPT_PERIODS = 32
"""Traces and users' processes reach the kernel this many periods at a time."""
