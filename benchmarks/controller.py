"""An episode of `credit`, policy included, beside cvxpy solving each household's problem."""

from typing import Any

import cvxpy as cp
import gymnasium as gym
import numpy as np
from measuring import ID, Case, rates

from baselines import make_policy

SAMPLED_SLOTS = 48


def closed_form() -> Case:
    env = gym.make(ID)
    policy = make_policy("credit", env)

    def run() -> int:
        obs, _ = env.reset(seed=10_000)
        for _ in range(2160):
            obs = env.step(policy(obs))[0]
        return 2160

    return run


def with_a_solver() -> Case:
    """The solver at its best: P4 for one household, compiled once, and solved with new parameters.

    It is solved for each household, and again for those whom the coordinator had to cut.
    """
    shed, solar, buy, draw, grid = (cp.Variable(nonneg=True) for _ in range(5))
    net, value = cp.Parameter(), cp.Parameter()
    flexible, alpha, price, charge_cap, draw_cap = (cp.Parameter(nonneg=True) for _ in range(5))
    cost = price * (grid + buy) + alpha * shed**2 - value * (0.8 * (solar + buy) - 1.25 * draw)
    limits = [shed <= flexible, solar + buy <= charge_cap, draw <= draw_cap]
    problem = cp.Problem(cp.Minimize(cost), [*limits, grid + draw >= net - shed + solar])

    env = gym.make(ID)
    policy: Any = make_policy("credit", env)
    (obs, before), slots = env.reset(seed=10_000), []
    for _ in range(2160):
        obs, _, _, _, info = env.step(policy(obs))
        slots.append((before["soc"], before := info))
    sample = [slots[t] for t in np.random.default_rng(0).choice(2160, SAMPLED_SLOTS, replace=False)]

    def solve(info: dict[str, Any], i: int, caps: tuple[float, float]) -> float:
        net.value = info["demand_max"][i] - info["pv"][i]
        flexible.value = info["demand_max"][i] - info["demand_min"][i]
        alpha.value, (charge_cap.value, draw_cap.value) = info["alpha"][i], caps
        problem.solve(cp.CLARABEL)
        return float(solar.value + buy.value + draw.value)

    def run() -> int:
        for soc, info in sample:
            price.value, value.value = info["price"], (policy.theta - soc) / policy.V
            for i in range(10):
                asked = solve(info, i, (min(13.5, (90 - soc) / 0.8), min(13.5, (soc - 9) / 1.25)))
                granted = (
                    info["solar_to_battery"][i] + info["grid_to_battery"][i],
                    info["discharge"][i],
                )
                if sum(granted) < asked - 1e-3:
                    solve(info, i, granted)
        return len(sample)

    return run


if __name__ == "__main__":
    speed = rates({"closed form": closed_form(), "cvxpy": with_a_solver()})
    for name, rate in speed.items():
        print(f"{name}: {2160 / rate:.3f} s an episode")
    print(f"ratio: {speed['closed form'] / speed['cvxpy']:.0f}")
