"""Threads change nothing but the time."""

import copy
import gc
import multiprocessing
import pickle
import threading

import gymnasium as gym
import joblib
import numpy as np
import pytest
from helpers import ID, rough

from essm_env import InputError
from essm_env.engine.threads import Chooser


def play(envs, steps=60):
    envs.action_space.seed(0)
    seen = []
    for _ in range(steps):
        obs, reward, _, truncated, info = envs.step(envs.action_space.sample())
        seen += [obs, reward, truncated, *(v for k, v in info.items() if "final" not in k)]
    return np.concatenate([np.ravel(part) for part in seen])


def started(threads, copies=7, **options):
    envs = gym.make_vec(ID, copies, threads=threads, **{"episode_days": 1} | options)
    envs.reset(seed=5)
    return envs


@pytest.mark.parametrize(
    "options",
    [
        {"copies": 700},  # Large enough to overlap, with inputs generated every few slots.
        {"scenario": "volatile", "action_mode": "value", "autoreset_mode": "SameStep"},
        {"scenario": "load-shedding", "settlement": "market", "household_info": True},
        {"scenario": rough(), "forecast": "profile", "settlement": "accounts"},
        {"allocation": lambda asked, limit, credit: asked * (limit / asked.sum(axis=1))[:, None]},
    ],
)
def test_results_and_state_are_identical(options):
    one, *others = (started(threads, **options) for threads in (1, 2, 9))
    expected = play(one)
    for envs in others:
        assert np.array_equal(play(envs), expected)
        for part in ("stores", "accounts", "homes", "grid"):
            states = (getattr(e.world.state, part).tobytes() for e in (envs, one))
            assert len(set(states)) == 1


def test_a_refused_action_plays_no_copy():
    envs, actions = started(2), np.zeros((7, 30), np.float32)
    actions[6, 4] = np.nan
    with pytest.raises(InputError, match="environment 6"):
        envs.step(actions)
    assert np.array_equal(play(envs), play(started(1)))
    with pytest.raises(InputError, match="threads must be a whole number"):
        started(0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_it_goes_on_after_a_fork_a_copy_and_joblib_beside_torch():
    torch = pytest.importorskip("torch")
    envs = started(2)
    play(envs, 3)
    assert (torch.ones(300, 300) @ torch.ones(300, 300))[0, 0] == 300
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=lambda: theirs.send(play(envs)), daemon=True)
    child.start()
    assert ours.poll(60)
    forked, twins = ours.recv(), [copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))]
    action = np.zeros((7, 30), np.float32)
    stepped = joblib.Parallel(2)(joblib.delayed(envs.step)(action) for _ in range(2))
    assert np.array_equal(stepped[1][0], copy.deepcopy(envs).step(action)[0])
    assert all(np.array_equal(play(each), forked) for each in (*twins, envs))


@pytest.mark.parametrize("closed", [True, False])
def test_its_threads_end_with_it(closed):
    before = set(threading.enumerate())
    play(started(1), 2)
    assert set(threading.enumerate()) <= before
    envs = started(3)
    play(envs, 2)
    own = set(threading.enumerate()) - before
    assert len(own) == 2
    if closed:
        envs.close()
    else:
        del envs
        gc.collect()
    for thread in own:
        thread.join(30)
        assert not thread.is_alive()


@pytest.mark.parametrize(("shared", "alone"), [(1.0, 1.5), (1.5, 1.0)])
def test_jobs_go_the_way_that_is_faster_and_follow_a_change(shared, alone):
    chooser = Chooser()
    for seconds in ({True: shared, False: alone}, {True: alone, False: shared}):
        spent = []
        for _ in range(20_000):
            spent.append(seconds[chooser.sharing])
            chooser.note(spent[-1])
        assert np.mean(spent[2_000:]) < 1.02
