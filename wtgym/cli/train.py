"""wtgym train"""

from pathlib import Path
from typing import Any

from wtgym._plugins import plugin
from wtgym.cli import options, output


def run(
    recipe: str,
    /,
    *,
    out: Path,
    scenario: str | None = None,
    slots: options.Slots = None,
    resource_units: options.ResourceUnits = None,
    objective: options.Objective = None,
    seed: options.Seed = 0,
    steps: options.OptionalCount = None,
    json: options.Json = False,
) -> None:
    """Train a policy. This needs the train extra.

    Parameters
    ----------
    recipe
        ppo-adaptive, ppo-set, ppo-set-dynamic, ppo-bids, ppo-memory, ppo-mlp or sac-mlp; for WTSlot-v0,
        ppo-adaptive-slot, ppo-slot, dqn-slot or maskable-ppo-slot; for other objectives,
        ppo-adaptive-targets, ppo-adaptive-age, ppo-targets or ppo-age; or a TOML file.
    out
        The run's folder, which `wtgym compare --agents` takes. The same command resumes it.
    scenario
        A built-in scenario, a family of the benchmark or a file to train on, in place of the recipe's.
    steps
        Env steps to train for, in place of the recipe's. A step is a period, or on WTSlot-v0 a slot.
    """

    def announce(training: Any) -> None:
        done, seconds, regret = training.curve[-1]
        regrets = f"regret {regret:.4f} ({_baseline(training)})"
        output.tell(f"{done:>12,} steps {seconds:6.0f} s  {regrets}")

    training = plugin("train")(
        recipe,
        out,
        scenario=scenario,
        slots=slots,
        objective=objective,
        resource_units=resource_units,
        seed=seed,
        steps=steps,
        progress=True,
        on_validation=announce,
    )
    done, seconds, regret = training.curve[-1]
    policy = str(out / "policy.npz")
    if json:
        regrets = {"regret": regret, "wt_bid_regret": training.wt_bid_regret}
        regrets |= {"rule": training.rule, "rule_regret": training.rule_regret} if training.rule else {}
        output.print_json({"policy": policy, "steps": done, "seconds": seconds, **regrets})
    else:
        print(f"Validation regret after {done:,} steps: {regret:.4f} ({_baseline(training)}).")
        given = {
            "--scenario": scenario,
            "--slots": slots,
            "--resource-units": resource_units,
            "--objective": objective,
        }
        where = "".join(
            f" {output.command_line([flag, str(value)])}" for flag, value in given.items() if value
        )
        where += ", on the scenario that it was trained on" if training.rule and not scenario else ""
        agents = output.command_line([f"{training.rule or 'wt-bid'},{policy}"])
        output.tell(f"Wrote {policy}. Next: wtgym compare --agents {agents}{where}")


def _baseline(training: Any) -> str:
    return (
        f"{training.rule} {training.rule_regret:.4f}"
        if training.rule
        else f"WT-Bid {training.wt_bid_regret:.4f}"
    )
