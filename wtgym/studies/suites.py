"""The released suites. Any change to one, or to its scenarios, makes a new suite with a new name."""

from wtgym.studies import interquartile_score
from wtgym.studies.relative_score import RelativeScore
from wtgym.studies.suite import Suite, Track

_V1_SCENARIOS = (
    "paper",
    "tiny",
    "light",
    "overload",
    "near-far",
    "logarithmic",
    "large",
    "fading",
    "fading-reported",
    "bursty",
    "churn",
)
V1 = Suite("wtgym-suite-v1", {"": Track(_V1_SCENARIOS, interquartile_score.score)})

# On fading-slow, the hindsight bound is tighter than the causal one.
V2_SCORE = RelativeScore(reference="wt-bid-tuned", causal=("fading", "fading-bursty", "fading-small"))
_ORDERINGS = ("cold-start", "fading", "fading-slow", "fading-bursty", "hopping", "hopping-slow", "bursty")
_SLOTS = ("factory-start", "factory-fading", "factory-hopping", "fading-small", "hopping-small")
_WITH_ONE_SEED = (
    "rand", "wt-bid", "wt-bid-tuned", "gradient", "gradient-bayes", "gradient-recent", "gradient-periodic",
    "gradient-belief", "gradient-oracle", "gradient-price", "forecast", "ppo-set-dynamic",
    "earliest-deadline", "lead-time", "slot-index", "optimal", "slot-belief", "forecast-slot", "ppo-slot",
)  # fmt: skip
V2 = Suite(
    "wtgym-suite-v2",
    {"orderings": Track(_ORDERINGS, V2_SCORE, "period"), "slots": Track(_SLOTS, V2_SCORE, "slot")},
    shipped=dict.fromkeys(_WITH_ONE_SEED, 1) | {"ppo-bids": 3, "ppo-memory": 3},
)

SUITES = {"v1": V1, "v2": V2}
