import numpy as np
import pytest
from helpers import episode, make, rough
from pytest import approx

from essm_env import Scenario


def entries(**options):
    env = make(episode_days=4, forecast_hours=24, **options)
    return dict(zip(env.unwrapped.observation_names, episode(env)["obs"].T, strict=True))


def test_the_published_tariff_is_the_coming_price():
    seen = entries(forecast="tariff")
    assert seen["price_in_5h"][:-5] == approx(seen["price"][5:])
    assert "household_0/pv_in_1h" not in seen


def test_past_forecasts_and_spot_prices_are_yesterdays():
    seen = entries(scenario="volatile", forecast="past")
    for now, ahead in (
        ("price", "price_in_3h"),
        ("household_2/demand_max", "household_2/demand_in_3h"),
    ):
        assert seen[ahead][21:] == approx(seen[now][:-21])
        assert seen[ahead][:21] == approx(seen[now][:21])


def test_noisy_forecasts_are_the_truth_with_the_stated_noise():
    seen = entries(forecast="noisy", forecast_noise=0.2)
    errors = [
        seen[f"household_{i}/demand_in_2h"][:-2] / seen[f"household_{i}/demand_max"][2:]
        for i in range(10)
    ]
    assert (np.mean(errors), np.std(errors)) == approx((1, 0.2), abs=0.02)


@pytest.mark.parametrize("forecast", [None, "tariff", "past"])
def test_observations_do_not_change_with_the_future(forecast):
    source, seen = rough(days=6).source, []
    for factor in (1, 3):
        later = np.where(np.arange(144) >= 100, factor, 1)
        scenario = Scenario.from_arrays(
            source.load * later[:, None],
            source.solar * later[:, None],
            source.grid["price"] * later,
            splits=["train"] * 48 + ["test"] * 96,
        )
        seen.append(episode(make(scenario=scenario, split="test", forecast=forecast))["obs"])
    assert np.array_equal(seen[0][:52], seen[1][:52])
    assert not np.array_equal(seen[0][52], seen[1][52])
