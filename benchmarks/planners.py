"""The oracle beside Clarabel as the community grows, and an episode of `mpc` and `fitted`.

The arguments are the largest community for Clarabel, and then the sizes for the oracle.
"""

import sys

from measuring import in_a_new_process

CODE = """
import json, resource, time
import gymnasium as gym, essm_env
from baselines import make_policy
from baselines.planners.optimum import problem, solve, whole
for households, days in ((10, 1), ({households}, 90)):  # The first loads the kernels.
    env = gym.make("SharedBattery-v0", n_households=households, episode_days=days)
    world, (obs, _), figures = env.unwrapped.world, env.reset(seed=0), []
    start = time.process_time()
    if solver := {{"solving": solve, "Clarabel": whole.solve}}.get({what!r}):
        figures = solver(world.config, problem.episode_of(world, 0))[:2]
    else:
        policy = make_policy({what!r}, env)
        for _ in range(24 * days):
            obs = env.step(policy(obs))[0]
print(json.dumps([time.process_time() - start, resource.getrusage(0).ru_maxrss / 1024, *figures]))
"""

if __name__ == "__main__":
    most, *sizes = [int(size) for size in sys.argv[1:]] or [100, 10, 100, 1000, 10_000]
    cases = [("mpc", 10), ("fitted", 10)]
    for size in sizes:
        cases += [("solving", size), ("oracle", size), *[("Clarabel", size)] * (size <= most)]
    for what, households in cases:
        seconds, megabytes, *ends = in_a_new_process(CODE.format(what=what, households=households))
        bracket = f", {ends[0]:,.3f} to {ends[1]:,.3f}" if ends else ""
        print(f"{what}, {households}: {seconds:.2f} s, {megabytes:,.0f} MB{bracket}", flush=True)
