import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import ID, episode, make, rough
from numpy.testing import assert_equal


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in ours], [theirs[key] for key in ours]
    if isinstance(ours, tuple | list) or ours.dtype == object:
        for one, other in zip(ours, theirs, strict=True):
            assert (one is None) == (other is None)
            if one is not None:
                assert_same(one, other)
    else:
        assert_equal(ours, theirs)


@pytest.mark.parametrize("autoreset", AutoresetMode)
@pytest.mark.parametrize(
    "options",
    [{}, {"action_mode": "value", "reward": "saving"}, {"scenario": rough(), "forecast": "noisy"}],
)
def test_it_equals_gymnasiums_own_vector_of_single_environments(autoreset, options):
    options = options | {"episode_days": 1}
    ours = gym.make_vec(ID, 3, autoreset_mode=autoreset, household_info=True, **options)
    theirs = gym.make_vec(ID, 3, "sync", {"autoreset_mode": autoreset}, **options)
    assert type(ours).__name__ == "SharedBatteryVectorEnv"
    assert ours.metadata["autoreset_mode"] is ours.autoreset_mode is autoreset
    assert_same(ours.reset(seed=7), theirs.reset(seed=7))
    ours.action_space.seed(0)

    def reset_some(mask):
        assert_same(*(env.reset(options={"reset_mask": mask.copy()}) for env in (ours, theirs)))

    for slot in range(80):
        action = ours.action_space.sample()
        step = ours.step(action)
        assert_same(step, theirs.step(action))
        if autoreset is AutoresetMode.DISABLED and step[3].any():
            reset_some(step[3])
        if slot == 5:  # From here on the copies are out of step.
            reset_some(np.array([False, True, False]))


def test_a_copy_in_a_large_batch_is_the_single_environment_of_its_seed():
    single = episode(make(scenario="volatile", episode_days=2), seed=5 + 900)
    envs = gym.make_vec(ID, 1024, scenario="volatile", episode_days=2)
    envs.reset(seed=5)
    steps = [envs.step(np.tile(action, (1024, 1))) for action in single["action"]]
    assert_equal([step[1][900] for step in steps], single["reward"])
    keys = "price", "soc", "community_import_kwh", "beta"
    assert steps[0][4].keys() == {*keys, *(f"_{key}" for key in keys)}


@pytest.mark.slow
def test_it_works_in_subprocesses():
    apart = gym.make_vec(f"essm_env:{ID}", 2, "async", {"context": "spawn"})
    assert_equal(apart.reset(seed=1)[0], gym.make_vec(ID, 2).reset(seed=1)[0])
    apart.close()


def test_one_bad_action_stops_the_whole_step():
    envs, twin, actions = gym.make_vec(ID, 3), gym.make_vec(ID, 3), np.ones((3, 30))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(actions)
    envs.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match="environment 2"):
        envs.step(actions * [[1], [1], [np.nan]])
    with pytest.raises(ValueError, match="shape"):
        envs.step(actions[0])
    assert_same(envs.step(actions), twin.step(actions))


def test_without_autoreset_there_is_no_step_after_the_end():
    envs = gym.make_vec(ID, 2, episode_days=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    for _ in range(24):
        envs.step(np.zeros((2, 30)))
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        envs.step(np.zeros((2, 30)))


def test_each_copy_has_its_own_frame():
    envs, single = gym.make_vec(ID, 2, render_mode="ansi"), make(render_mode="ansi")
    envs.reset(seed=0)
    single.reset(seed=1)
    envs.step(np.ones((2, 30)))
    single.step(np.ones(30))
    assert envs.render()[0] != envs.render()[1] == single.render()


@pytest.mark.parametrize("scenario", ["load-shedding", "street"])
def test_a_copy_that_starts_amid_the_others_plays_as_it_would_alone(
    scenario, day_ahead, monkeypatch
):
    """Its inputs, announcements and cars are made for short stretches, which it joins halfway."""
    options = {"scenario": scenario, "episode_days": 4}
    alone = make(**options)
    expected = episode(alone, seed=5)
    monkeypatch.setattr("essm_env.engine.stepping._SCHEDULE_VALUES", 700)
    envs = gym.make_vec(ID, 3, **options)
    envs.reset(seed=0)
    for _ in range(7):
        envs.step(envs.action_space.sample())
    obs, _ = envs.reset(
        seed=[None, 5, None], options={"reset_mask": np.array([False, True, False])}
    )
    for seen, action in zip(expected["obs"], expected["action"], strict=True):
        assert np.array_equal(obs[1], seen)
        obs = envs.step(np.tile(action, (3, 1)))[0]
