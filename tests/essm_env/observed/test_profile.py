import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import ID, episode, exact, make, rough
from numpy.testing import assert_equal
from pytest import approx

import essm_env


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_entries_follow_from_the_past(minutes):
    env = make(scenario=rough(days=32, slot_minutes=minutes), episode_days=7, forecast="profile")
    played, day = episode(env)["obs"], 1440 // minutes
    assert all(obs in env.observation_space for obs in played)
    seen = pd.DataFrame(played, columns=env.unwrapped.observation_names).astype(float)
    own = seen["household_1/demand_max"] - seen["household_1/pv"]

    def usual(series):
        """The mean of the first three days, and then each day weighs 0.3."""
        days = series.to_numpy().reshape(7, day).copy()
        for d in range(1, 7):
            days[d] = days[d - 1] + max(0.3, 1 / (d + 1)) * (days[d] - days[d - 1])
        return days.ravel()

    now = 5 * day + day // 3
    coming = slice(now - day + 1 + 3 * day // 24, now - day + 1 + 7 * day // 24)
    for name, series in (
        ("usual_price_4_7h", np.arcsinh(seen["price"])),
        ("mean_usual_surplus_4_7h", seen["mean_surplus"]),
        ("household_1/usual_deficit_4_7h", own.clip(lower=0)),
    ):
        assert seen[name][now] == approx(usual(series)[coming].mean(), rel=1e-5)
    surprises = pd.Series(np.r_[0, own[day:] - usual(own)[:-day]])
    smoothed = surprises.ewm(alpha=1 - 0.85 ** (minutes / 60), adjust=False).mean()
    assert seen["household_1/unusual_demand_medium"][day - 1 :].tolist() == approx(
        smoothed.tolist(), abs=1e-5
    )


def test_every_face_shows_it_and_each_episode_starts_afresh():
    options = {"forecast": "profile", "episode_days": 2}
    env, zoo, envs = (
        make(**options),
        essm_env.parallel_env(**options),
        gym.make_vec(ID, 2, **options),
    )
    episode(env, seed=9)
    single = episode(env, seed=1)
    batch, (observations, _) = envs.reset(seed=0)[0], zoo.reset(seed=1)
    for t, (obs, action) in enumerate(zip(single["obs"], single["action"], strict=True)):
        if t == 30:
            batch = envs.reset(options={"reset_mask": np.array([True, False])})[0]
        assert_equal([batch[1], zoo.state(), zoo.state()], [obs] * 3)
        state = dict(zip(zoo.state_names, obs, strict=True))
        own = [state.get(f"household_4/{n}", state.get(n)) for n in zoo.observation_names]
        assert_equal(observations["household_4"], own)
        batch = envs.step(np.stack([action] * 2))[0]
        observations = zoo.step(dict(zip(zoo.agents, action.reshape(10, 3), strict=True)))[0]


def test_a_household_sees_only_its_own():
    source, seen = rough(days=4, households=2).source, []
    for factor in (1, 3):
        load = source.load * np.where(np.arange(96)[:, None] < 24, 1, [1, factor])
        options = exact(load, source.solar, 1, splits=["train"] * 24 + ["test"] * 72)
        env = essm_env.parallel_env(forecast="profile", **options | {"split": "test"})
        env.reset(seed=0)
        seen.append([env.step(dict.fromkeys(env.agents, (-1, -1, 0)))[0] for _ in range(60)][-1])
    assert_equal(seen[0]["household_0"], seen[1]["household_0"])
    assert not np.array_equal(seen[0]["household_1"][-13:], seen[1]["household_1"][-13:])
