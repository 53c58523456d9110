"""How `target-gradient`'s width was chosen: mean regret on sampled networks, and on no built-in one."""

import wtagents
import wtgym

TUNING_SEED, RUNS = 2**41 + 7, 100
SAMPLERS = [
    wtgym.RandomScenarios(12, horizon=(100, 1000), objective="targets", name="fixed"),
    wtgym.RandomScenarios(12, horizon=(100, 1000), fading=1, objective="targets", name="fading"),
]

if __name__ == "__main__":
    agents = {}
    for width in (0.01, 0.03, 0.1, 0.3, 1):
        agents[f"width {width}"] = agent = wtagents.TargetGradient()
        agent._width = width
    results = wtgym.sweep(agents, SAMPLERS, runs=RUNS, seed=TUNING_SEED)
    for name in agents:
        print(name, *(f"{c.scenario} {c[name].regret:.3f}" for c in results.values()), sep="\t")
