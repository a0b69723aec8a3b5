"""The oracle's time and memory as the community grows, and an episode of `mpc` and `fitted`."""

import sys

from measuring import in_a_new_process

CODE = """
import json, os, resource, tempfile, time
import cvxpy, gymnasium as gym, essm_env
from baselines import make_policy
from baselines.planners import optimum
optimum.MAX_SIZE = float("inf")
os.environ["ESSM_CACHE"] = (cache := tempfile.TemporaryDirectory()).name
for days in (1, 90):  # The first day loads the kernels.
    env = gym.make("SharedBattery-v0", n_households={households}, episode_days=days)
    start = time.process_time()
    policy, (obs, _) = make_policy({policy!r}, env), env.reset(seed=1000)
    for _ in range(24 * days):
        obs = env.step(policy(obs))[0]
print(json.dumps([time.process_time() - start, resource.getrusage(0).ru_maxrss / 1024]))
"""

if __name__ == "__main__":
    sizes = [int(size) for size in sys.argv[1:]] or [10, 30, 100]
    for policy, households in [("mpc", 10), ("fitted", 10), *(("oracle", size) for size in sizes)]:
        seconds, megabytes = in_a_new_process(CODE.format(policy=policy, households=households))
        print(
            f"{policy}, {households} households: {seconds:.1f} s, {megabytes:,.0f} MB", flush=True
        )
