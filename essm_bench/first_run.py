"""After an install, compiles the planners on a second core while the first plays the rules."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator

from baselines import make_policy
from baselines.planners.recursion import is_compiled
from essm_env.config import Config
from essm_env.engine.world import World, episode_keys, seeded


@contextlib.contextmanager
def compiling_planners(wanted: bool) -> Iterator[None]:
    """The kernels arrive through their cache. Any that are late are compiled here, as usual."""
    if not wanted or (os.cpu_count() or 1) < 2 or is_compiled():
        yield
        return
    command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    world = World(Config(episode_days=1), 1)
    obs = world.reset(episode_keys([seeded(1000)]))
    for name in ("mpc", "planner", "fitted", "oracle", "pretrained"):
        make_policy(name, world)(obs)
