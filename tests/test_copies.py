"""Copies of an environment and its policy: exact for a checkpoint, and honest for planning."""

import copy
import io
import pickle

import cloudpickle
import gymnasium as gym
import joblib
import numpy as np
import pytest
from helpers import ID, episode, make, rough, with_the_future_scaled
from pytest import approx

import essm_env
from baselines import make_coordinator, make_policy
from essm_bench import Entry, compare
from essm_bench.reporting import benchmark_tables
from essm_bench.reporting.tables import footnotes, ranking
from essm_bench.studies import benchmark
from essm_env import InputError

pytestmark = pytest.mark.filterwarnings("ignore:Equation", "ignore:.*not plan for")


def through_joblib(thing):
    file = io.BytesIO()
    joblib.dump(thing, file)
    return joblib.load(io.BytesIO(file.getvalue()))


WAYS = {
    "deepcopy": copy.deepcopy,
    "pickle": lambda thing: pickle.loads(pickle.dumps(thing)),
    "cloudpickle": lambda thing: cloudpickle.loads(cloudpickle.dumps(thing)),
    "joblib": through_joblib,
}
FACES = {
    "single": lambda: make(episode_days=3, forecast="profile"),
    "vector": lambda: gym.make_vec(ID, 3, episode_days=3, threads=2),
    "parallel": lambda: essm_env.parallel_env(episode_days=3),
    "market": lambda: make(
        episode_days=3, settlement="market", coordinator=make_coordinator("mpc")
    ),
}


def go_on(env, policy, obs, slots):
    rewards = []
    for _ in range(slots):
        obs, reward = env.step(policy(obs))[:2]
        rewards.append(list(reward.values()) if isinstance(reward, dict) else reward)
    return obs, np.array(rewards)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("face", "name"),
    [
        *[("single", name) for name in ("credit", "mpc", "mpc-lp", "fitted", "learned", "oracle")],
        *[("single", name) for name in ("greedy", "private", "random")],
        ("vector", "mpc"),
        ("parallel", "credit"),
        ("market", "follow"),
    ],
)
def test_a_copy_in_the_middle_of_an_episode_goes_on_exactly(way, face, name):
    env = FACES[face]()
    policy = make_policy(name, env)
    obs, _ = go_on(env, policy, env.reset(seed=5)[0], 26)
    copies = WAYS[way](env), WAYS[way](policy)
    assert go_on(*copies, obs, 8)[1].tolist() == go_on(env, policy, obs, 8)[1].tolist()


@pytest.mark.slow
def test_joblibs_read_only_arrays_do_no_harm(tmp_path):
    env = make(episode_days=3)
    policy = make_policy("mpc", env)
    obs, _ = go_on(env, policy, env.reset(seed=5)[0], 26)
    joblib.dump((env, policy), tmp_path / "both")
    copies = joblib.load(tmp_path / "both", mmap_mode="r")
    assert go_on(*copies, obs, 8)[1].tolist() == go_on(env, policy, obs, 8)[1].tolist()


def test_an_oracle_that_lost_its_environment_says_so():
    env = make(episode_days=1)
    oracle = make_policy("oracle", env)
    episode(env, oracle)
    with pytest.raises(InputError, match="oracle's own environment"):
        episode(env, copy.deepcopy(oracle), seed=1)


def rollout(env, slots):
    action = np.zeros(env.action_space.shape, np.float32)
    steps = [env.step(action) for _ in range(slots)]
    return {key: np.array([step[4][key] for step in steps]) for key in steps[0][4]}


def test_an_imagined_future_does_not_depend_on_the_true_one():
    futures = []
    for factor in (1, 3):
        env = make(scenario=with_the_future_scaled(factor), split="test")
        env.reset(seed=0)
        rollout(env, 61)
        futures.append(rollout(env.unwrapped.imagine(7), 30))
    for key in futures[0]:
        assert futures[0][key].tolist() == futures[1][key].tolist(), key


@pytest.mark.parametrize("scenario", ["paper", "volatile", "load-shedding"])
def test_an_imagined_copy_keeps_the_state_and_what_is_published(scenario):
    env = make(scenario=scenario, episode_days=7)
    env.reset(seed=0)
    rollout(env, 30)
    twins = [env.unwrapped.imagine(seed) for seed in (1, 1, 2)]
    assert twins[0].world.observe().tolist() == env.unwrapped.world.observe().tolist()
    first, same, other = (rollout(twin, 24) for twin in twins)
    assert not env.unwrapped.world.exposed
    true = rollout(env, 24)
    assert first["bill"][0].tolist() == true["bill"][0].tolist()
    assert first["bill"].tolist() == same["bill"].tolist()
    for unlike in (other, true):
        assert (first["demand_max"][1:] != unlike["demand_max"][1:]).any()
    assert (first["price"] == true["price"]).all() == (scenario != "volatile")


def test_day_ahead_prices_stay_only_as_far_as_they_are_announced():
    splits = ["train"] * 24 * 9 + ["test"] * 24 * 3
    env = make(scenario=rough(days=12, published="day-ahead", splits=splits), split="test")
    env.reset(seed=0)
    rollout(env, 14)
    same = rollout(env.unwrapped.imagine(0), 50)["price"] == rollout(env, 50)["price"]
    assert same.tolist() == [True] * 34 + [False] * 16


def test_the_history_is_whole_training_days_before_the_episode():
    splits = np.repeat(["train", "train", "validation", "train", "test", "train"], 24)
    scenario = rough(days=6, splits=splits)
    env = make(scenario=scenario, split="test")
    env.reset(seed=0)
    rows = np.r_[0:48, 72:96]
    for days, kept in ((2, rows[24:]), (30, rows)):
        past = env.unwrapped.history(days)
        assert past["load_kwh"].tolist() == scenario.source.load[kept].tolist()
        assert past["solar_kwh"].tolist() == scenario.source.solar[kept].tolist()
        assert past["price"].tolist() == scenario.source.grid["price"][kept].tolist()
    whole = make(scenario=scenario, split="all")
    whole.reset(seed=0)
    assert whole.unwrapped.history(5)["load_kwh"].shape == (0, 3)


def test_a_generators_history_is_the_days_that_lead_up_to_the_episode():
    env = make(scenario="volatile", episode_days=3)
    env.reset(seed=4)
    earlier = rollout(env, 48)
    env.reset(seed=4, options={"start_day": 2})
    past = env.unwrapped.history(2)
    assert (past["load_kwh"], past["price"]) == (
        approx(earlier["demand_max"]),
        approx(earlier["price"]),
    )


def planner(look):
    def factory(env):
        def act(obs):
            look(env)
            return np.zeros(env.action_space.shape, np.float32)

        return act

    return factory


def test_results_say_who_saw_the_future():
    honest = {
        "credit": "credit",
        "mpc-lp": "mpc-lp",
        "imagines": planner(lambda env: env.unwrapped.imagine(0).step(env.action_space.sample())),
        "remembers": planner(lambda env: env.unwrapped.history(2)),
        "wrapped": Entry(planner(id), wrap=lambda env: gym.Wrapper(env)),
    }
    seers = {
        "oracle": "oracle",
        "copies": planner(copy.deepcopy),
        "pickles": planner(pickle.dumps),
        "solves": lambda env: make_policy("oracle", env),
        "noisy": Entry(planner(id), forecast="noisy"),
    }
    comparison = compare(honest | seers, seeds=1, episode_days=1, n_households=2)
    assert {row["policy"] for row in comparison.results if row["saw_future"]} == set(seers)
    marked = {row[0] for row in ranking(comparison).rows if row[0].endswith("*")}
    assert marked == {f"{name} *" for name in seers if name != "oracle"}
    assert any(note.startswith("* ") for note in footnotes(comparison))


def test_the_benchmark_ranks_them_apart(monkeypatch):
    monkeypatch.setattr(benchmark, "SEEDS", {"paper": 1})
    monkeypatch.setattr(benchmark, "OURS", ("no-battery",))
    tables = benchmark_tables.tables(vars(benchmark.benchmark(["seer=oracle"])))
    assert [[row[0] for row in table.rows] for table in tables] == [["no-battery"]] * 3 + [
        ["seer"]
    ] * 2
    assert "saw the future" in tables[-1].title


def test_a_model_that_trained_on_what_is_scored_gets_a_note():
    PPO = pytest.importorskip("stable_baselines3").PPO

    def notes(seed, scored, **options):
        model = PPO("MlpPolicy", make(action_mode="value", **options), seed=seed, device="cpu")
        model.env.reset()
        comparison = compare({"mine": model}, seeds=2, oracle=False, **options | scored)
        return [note for note in comparison.notes if "trained on" in note]

    assert "trained on seed 1," in notes(1, {}, episode_days=1)[0]
    assert not notes(100_000, {}, episode_days=1)
    measured = rough(days=4, splits=["train"] * 72 + ["test"] * 24)
    assert (
        "trained on the all split" in notes(0, {"split": "test"}, scenario=measured, split="all")[0]
    )
    assert not notes(0, {"split": "test"}, scenario=measured, split="train")
