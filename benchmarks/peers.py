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
# CityLearn would download sizing tables that this data set never uses, so it is kept offline.
CITYLEARN = """
import pandas
from citylearn.data import DataSet
DataSet.get_pv_sizing_data = DataSet.get_battery_sizing_data = lambda *_, **__: pandas.DataFrame()
DataSet.get_requests_session = None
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


# CityLearn's own requirements bring a CUDA torch and a building simulator, unused here.
CITYLEARN_NEEDS = (
    "numpy<2 pandas pyyaml simplejson requests platformdirs gymnasium<=0.28.1 scikit-learn<=1.2.2 "
    "torch==2.13.0"
)


def peer_rate(installs: list[str], setup: str) -> float | None:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = str(Path(folder, "bin", "python"))
        try:
            for install in installs:
                subprocess.run([python, "-m", "pip", "install", "-q", *install.split()], check=True)
            return float(in_a_new_process(setup + TIMING, python, cwd=folder))
        except subprocess.CalledProcessError:
            return None


def main() -> None:
    theirs = [("python-microgrid", 1, peer_rate(["python-microgrid numpy<2"], MICROGRID))]
    if len(sys.argv) > 1:
        setup = CITYLEARN.format(folder=str(Path(sys.argv[1]).resolve()))
        rate = peer_rate([CITYLEARN_NEEDS, "--no-deps citylearn==3.0.2"], setup)
        theirs.append(("CityLearn 3.0.2", 17, rate))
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
