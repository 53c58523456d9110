"""The set policy, trained on random networks. Usage: python train/set_policy.py [STEPS]"""

import sys

import wtgym
from wttrain import ClientPPO, SetPolicy, WTBidVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000

networks = wtgym.RandomScenarios(clients=12, horizon=(100, 1000), narrowing=0.6)
env = WTBidVecEnv(512, networks, info=False)
model = ClientPPO(SetPolicy, env, learning_rate=lambda remaining: 3e-3 * max(remaining, 0), seed=0)
model.learn(steps)

# The weights do not depend on the number of clients, so they fit the paper's 30 as they are.
print(wtgym.compare({"my-set": model, "wt-bid": "wt-bid"}, "paper"))
