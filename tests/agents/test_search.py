"""The household that tries actions in each slot: by hand, and against copies of an environment."""

import copy

import numpy as np
import pytest
from helpers import exact, rough, with_random_cars
from pytest import approx

import essm_env
from agents.search import trials_around
from baselines import make_coordinator, make_policy
from essm_bench.studies.deviations import Deviations
from essm_env import Battery
from essm_env.config import Config


def gains(config, seed=0):
    """(searches, households): what each household gains when it alone searches."""
    everyone, seeds = list(range(config.n_households)), range(seed, seed + 1)
    loyal = Deviations(config, seeds).scripted(everyone, [])[0]
    return loyal[0] - Deviations(config, seeds).searching(everyone)[:, everyone, 0, everyone]


def test_the_trials_start_with_the_loyal_action_and_stay_in_the_box():
    loyal = np.array([[0.95, 0.3, -0.2, -1.0]])
    (trials,) = trials_around(loyal, ["shed", "store", "buy_or_draw", "sell"])
    assert trials.shape == (66, 4)
    assert trials[0].tolist() == loyal[0].tolist()
    assert (trials.min(axis=0) == -1).all()
    assert (trials.max(axis=0) == 1).all()


def test_tipping_a_slot_into_rationing_worked_by_hand():
    # A draw costs 0.5, at which each household sheds 0.5 / (2 * alpha) = 0.125 kWh. They then draw
    # 0.875 and 6.875, just within the limit of 7.8.
    battery = Battery(100, 10, 7.8, 1, 1, initial_soc=0.5)
    options = exact([[1, 7]], [[0, 0]], 4.0, battery, alpha=2.0)
    options["coordinator"] = lambda state: 0.5
    plain, firm = (gains(Config(settlement=m, **options)) for m in ("market", "firm-market"))
    # As owner, the first counts its half of the 7.75 kWh that go. It sheds nothing, and so asks for
    # too much. Draws now cost the grid's 4, of which it gets back half of its neighbour's.
    loyal = 2 * 0.125**2 + 0.5 * (0.875 - 6.875) / 2
    assert plain[1, 0] == approx(loyal - 4 * (1 - 6.8) / 2)
    # At a firm price it has nothing to gain as owner.
    assert firm[1] == approx([0, 0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:follow does not plan for cars")
@pytest.mark.parametrize(("seed", "extra"), [(0, ["sell"]), (1, []), (2, ["car"])])
def test_the_search_is_that_of_a_loop_over_copies(seed, extra):
    battery = Battery(12, 2, 2, initial_soc=0.5, may_sell="sell" in extra)
    scenario = rough(seed, days=1, battery=battery, export_price=0.08)
    if "car" in extra:
        scenario = with_random_cars(scenario, seed)
    options = {"scenario": scenario, "split": "all", "settlement": "market"}
    if not extra:  # It posts quotas too, which the trials must meet.
        options["coordinator"] = make_coordinator("mpc", horizon_hours=4, history_days=1)
    env, me, total = essm_env.parallel_env(**options), "household_1", 0
    names = ["shed", "store", "buy_or_draw", *extra]
    follow, (seen, _) = make_policy("follow", env), env.reset(seed=0)
    while env.agents:
        loyal = {agent: follow({agent: obs})[agent] for agent, obs in seen.items()}
        trials = [loyal | {me: trial} for trial in trials_around(loyal[me][None], names)[0]]
        pays = np.array([copy.deepcopy(env).step(trial)[1][me] for trial in trials])
        seen, rewards, *_ = env.step(trials[pays.argmax() if pays.max() > pays[0] + 1e-6 else 0])
        total -= rewards[me]
    assert Deviations(Config(**options), range(1)).searching([1])[0, 0, 0, 1] == approx(total, 1e-4)
