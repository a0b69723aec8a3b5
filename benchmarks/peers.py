"""Steps a second beside CityLearn and python-microgrid, each in a throwaway virtual environment.

Usage: python benchmarks/peers.py [FOLDER]

FOLDER is the CityLearn Challenge 2022 data set in CityLearn's current layout; without it CityLearn
is left out. Both peers need NumPy 1, so neither can share our environment.
"""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from measuring import ID, in_a_new_process, rates, single

from essm_bench.terminal import print_table

TIMING = """
import time
env.reset()
actions = [act() for _ in range(300)]
start = time.process_time()
for action in actions:
    env.step(action)
print(len(actions) / (time.process_time() - start))
"""
# The peer asks a remote index for sizing tables, which this data set never uses.
CITYLEARN = """
import pandas
from citylearn.data import DataSet
DataSet.get_pv_sizing_data = DataSet.get_battery_sizing_data = lambda *_, **__: pandas.DataFrame()
DataSet.get_dataset_names = lambda *_, **__: []
from citylearn.citylearn import CityLearnEnv
env = CityLearnEnv({folder!r} + "/schema.json", root_directory={folder!r}, central_agent=True)
act = lambda: [env.action_space[0].sample()]
"""
MICROGRID = """
from pymgrid.envs import DiscreteMicrogridEnv
env = DiscreteMicrogridEnv.from_scenario(microgrid_number=0)
act = env.action_space.sample
"""


def peer_rate(requirement: str, setup: str) -> float | None:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = str(Path(folder, "bin", "python"))
        install = [
            python,
            "-m",
            "pip",
            "install",
            "--quiet",
            requirement,
            "numpy<2",
            "torch==2.13.0",
        ]
        try:
            subprocess.run(install if "citylearn" in requirement else install[:-1], check=True)
            return float(in_a_new_process(setup + TIMING, python, cwd=folder))
        except subprocess.CalledProcessError:
            return None


def main() -> None:
    peers = [("python-microgrid", 1, MICROGRID)]
    if len(sys.argv) > 1:
        peers.append(
            ("citylearn==3.0.2", 17, CITYLEARN.format(folder=str(Path(sys.argv[1]).resolve())))
        )
    theirs = [(name, homes, peer_rate(name, setup)) for name, homes, setup in peers]
    speed = rates({"essm": single(ID), "CartPole-v1": single("CartPole-v1")})
    rows = [
        ("essm", 10, f"{speed['essm']:,.0f}", ""),
        ("CartPole-v1", 0, f"{speed['CartPole-v1']:,.0f}", ""),
    ]
    for name, homes, rate in theirs:
        ratio = f"{speed['essm'] * 10 / (rate * homes):,.0f}" if rate else ""
        rows.append((name, homes, f"{rate:,.0f}" if rate else "did not install or run", ratio))
    print_table(["environment", "homes", "steps a second", "essm's ratio, home for home"], rows)


if __name__ == "__main__":
    main()
