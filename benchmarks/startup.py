"""Seconds from import to the first step: the first time, and with the kernels cached."""

import os
import statistics
import tempfile

from measuring import in_a_new_process

CODE = """
import time
start = time.perf_counter()
import gymnasium as gym, essm_env
env = gym.make("SharedBattery-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - start)
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (
            in_a_new_process(CODE, env=os.environ | {"NUMBA_CACHE_DIR": cache}) for _ in range(8)
        )
    print(f"first time: {first:.1f} s")
    print(f"warm cache: {statistics.median(later):.2f} s")
