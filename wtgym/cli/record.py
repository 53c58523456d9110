"""wtgym record"""

from typing import Annotated, Literal

from cyclopts import Parameter

import wtgym
from wtgym.cli import options, output


def run(
    *,
    agent: str,
    scenario: options.ScenarioName = "paper",
    slots: options.Slots = None,
    resource_units: options.ResourceUnits = None,
    horizon: options.OptionalCount = None,
    objective: options.Objective = None,
    episodes: options.Count = 100,
    seed: options.Seed = 0,
    dataset_id: Annotated[str | None, Parameter(name="--id")] = None,
    env: Literal["WTBid-v0", "WTSlot-v0"] | None = None,
    observation_mode: Literal["full", "bids", "outcomes"] | None = None,
    json: options.Json = False,
) -> None:
    """Store an agent's episodes as a local Minari data set. This needs the offline extra.

    Parameters
    ----------
    agent
        A registered name, module:Class, file.py:Class, a training folder, a .npz policy or an SB3 zip.
    horizon
        Periods in an episode; by default, the scenario's.
    episodes
        How many to store. They are the runs of wtgym compare with the same seed.
    dataset_id
        By default wtgym/SCENARIO/AGENT-v0, under MINARI_DATASETS_PATH or Minari's own folder.
    env
        By default WTSlot-v0 if the agent decides each slot or the scenario has its own traffic.
    observation_mode
        What the data set shows; by default, what the agent saw.
    """
    network = wtgym.load_scenario(
        scenario, slots=slots, horizon=horizon, objective=objective, resource_units=resource_units
    )
    with output.results_only():
        stored = wtgym.record(
            agent,
            network,
            dataset_id=dataset_id,
            episodes=episodes,
            seed=seed,
            env_id=env,
            observation_mode=observation_mode,
            progress=True,
        )
    if json:
        output.print_json({"dataset_id": stored, "episodes": episodes, "seed": seed})
    else:
        print(stored)
    output.tell(f'Stored {episodes:,} episodes. Open them with minari.load_dataset("{stored}").')
