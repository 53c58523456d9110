"""The released suites. Any change to one, or to its scenarios, makes a new suite with a new name."""

from wtgym.model.families import TRACKS
from wtgym.studies import interquartile_score
from wtgym.studies.relative_score import RelativeScore
from wtgym.studies.suite import TRANSFER, Suite, Track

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
_V1_AGENTS = (
    "rand", "round-robin", "p-rand", "wt-nobid", "wt-bid", "wt-bid-tuned", "time-debt", "delivery-debt",
    "gradient", "gradient-bayes", "gradient-oracle", "gradient-recent", "gradient-belief",
    "gradient-periodic", "gradient-price", "forecast", "forecast-slot", "earliest-deadline", "lead-time",
    "slot-index", "slot-belief", "optimal", "ppo-slot", "ppo-set", "ppo-set-dynamic", "ppo-bids",
    "ppo-memory", "ppo-mlp", "sac-mlp",
)  # fmt: skip
V1 = Suite(
    "wtgym-suite-v1",
    {"": Track(_V1_SCENARIOS, interquartile_score.score)},
    shipped=dict.fromkeys(_V1_AGENTS, 1),
    single_agents=True,
)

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

YARDSTICKS = {
    "orderings": "planner",
    "slots": "lookahead-slot",
    "age": "lookahead-age",
    "targets": "target-planner",
}
"""The best hand-written rule on each track of v3, whose regret is the unit of its scores."""
_V3_RULES = ("wt-bid-tuned", "forecast", "forecast-slot", "max-weight", "target-gradient")
_V3_LEARNERS = {"ppo-adaptive": 3, "ppo-adaptive-slot": 3, "ppo-adaptive-age": 1, "ppo-adaptive-targets": 1}


def _v3_tracks() -> dict[str, Track]:
    tracks = {}
    for name, families in TRACKS.items():
        score = RelativeScore(YARDSTICKS[name], causal=())
        for transfer in (False, True):
            chosen = [family.name for family in families.values() if family.transfer == transfer]
            tracks[name + TRANSFER * transfer] = Track(
                chosen, score, "period" if name == "orderings" else "slot"
            )
    return tracks


V3 = Suite(
    "wtgym-suite-v3",
    _v3_tracks(),
    shipped=dict.fromkeys((*YARDSTICKS.values(), *_V3_RULES), 1) | _V3_LEARNERS,
    runs=200,
    quick_runs=10,
)

SUITES = {"v1": V1, "v2": V2, "v3": V3}
