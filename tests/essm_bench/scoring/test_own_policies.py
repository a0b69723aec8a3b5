"""Each score is checked against a plain loop over the policy's own training environment."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ID, cost, episode, make
from pytest import approx
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import essm_env
from agents.vec_env import BatteryVecEnv, HouseholdVecEnv
from baselines import make_policy
from baselines.registry import build
from baselines.wrappers import layers
from essm_bench import Entry, compare, fairness, trace
from essm_env import InputError

SMALL = {"episode_days": 2, "n_households": 3}
AGENTS = [f"household_{i}" for i in range(3)]
W = gym.wrappers


def scored(policy, **options):
    results = compare({"it": policy}, seeds=2, oracle=False, **SMALL | options).results
    return [result["total_cost"] for result in results]


def trained(env, algorithm=PPO, policy="MlpPolicy"):
    """A model that has collected some steps, and whose actions depend strongly on what it sees."""
    sizes = {} if algorithm is DQN else {"n_steps": 32, "batch_size": 32, "n_epochs": 1}
    model = algorithm(policy, env, seed=10_000, **sizes).learn(32)
    if algorithm is not DQN:
        model.policy.action_net.weight.data *= 100
    return model


def true_costs(model, venv):
    """Stable-Baselines3's own way to play, with the cost taken from the unnormalised reward."""
    totals = []
    for seed in (0, 1):
        venv.seed(seed)
        obs, state, total, starts = venv.reset(), None, 0.0, np.ones(venv.num_envs, bool)
        for _ in range(48):
            action, state = model.predict(obs, state, starts, deterministic=True)
            obs, rewards, starts, _ = venv.step(action)
            total -= float(rewards.sum())
        totals.append(total)
    return approx(totals, rel=1e-5)


def listed(wrap=lambda env: env, **options):
    return DummyVecEnv([lambda: wrap(make(**SMALL | options))])


def test_a_models_own_normalisation_is_applied_and_frozen(tmp_path):
    venv = VecNormalize(listed(), norm_reward=False, clip_obs=1)
    model, mean = trained(venv), venv.obs_rms.mean.copy()
    found = scored(model)
    assert np.array_equal(venv.obs_rms.mean, mean)
    assert venv.training
    venv.training = False
    assert found == true_costs(model, venv)
    assert found != true_costs(model, listed())
    assert scored(model.predict) == scored(Entry(model, wrap=VecNormalize)) == found
    env = make(**SMALL)
    assert cost(episode(env, build(model, env))) == approx(found[0], rel=1e-5)

    model.save(tmp_path / "model.zip")
    venv.save(tmp_path / "statistics")
    loaded = PPO.load(tmp_path / "model.zip")
    with pytest.raises(InputError, match="trained behind a VecNormalize"):
        scored(loaded)
    with pytest.raises(InputError, match="none of training's statistics"):
        scored(Entry(loaded, wrap=VecNormalize))
    assert (
        scored(Entry(loaded, wrap=lambda e: VecNormalize.load(tmp_path / "statistics", e))) == found
    )
    with pytest.raises(InputError, match=r"Stable-Baselines3 model.*pickle.*PPO\.load"):
        scored(tmp_path / "model.zip")


@pytest.mark.parametrize("normalised_first", [True, False])
def test_stacked_and_normalised_in_either_order(normalised_first, tmp_path):
    if normalised_first:
        venv = VecFrameStack(inner := VecNormalize(listed(), norm_reward=False), 3)
    else:
        venv = inner = VecNormalize(VecFrameStack(listed(), 3), norm_reward=False)
    model = trained(venv)
    with pytest.raises(InputError, match=r"Entry\(model, wrap"):
        scored(model)
    found, inner.training = scored(Entry(model, wrap=lambda env: VecFrameStack(env, 3))), False
    assert found == true_costs(model, venv)
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="trained behind a VecNormalize"):
        scored(Entry(PPO.load(tmp_path / "model.zip"), wrap=lambda env: VecFrameStack(env, 3)))


class Evenings(gym.ActionWrapper):
    def action(self, action):
        return -action if self.unwrapped.world.state.stores["slot"][0] == 18 else action


def test_a_wrapper_of_training_must_be_among_those_given():
    model = trained(Evenings(make(**SMALL)))
    assert scored(Entry(model, wrap=Evenings)) == true_costs(model, listed(Evenings))
    for policy in (model, Entry(model, wrap=OwnReward), Entry("credit", wrap=Evenings)):
        with pytest.raises(InputError, match="Evenings"):
            scored(policy)


def test_it_is_seen_in_a_subprocess_too():
    venv = SubprocVecEnv([lambda: Evenings(make(**SMALL))], "fork")
    with pytest.raises(InputError, match="behind an ActionWrapper"):
        scored(PPO("MlpPolicy", venv))
    venv.close()


def test_an_off_policy_model_is_not_suspected_of_normalising(tmp_path):
    model = SAC("MlpPolicy", make(**SMALL), buffer_size=100).learn(10)
    model.save(tmp_path / "model.zip")
    assert scored(SAC.load(tmp_path / "model.zip", make(**SMALL))) == true_costs(model, listed())


def test_a_model_is_not_handed_another_entry_in_the_same_place():
    model = PPO("MlpPolicy", HouseholdVecEnv(1, settlement="accounts", **SMALL))
    with pytest.raises(InputError, match="'balance' where it would be given 'posted_value'"):
        scored(model, settlement="market")


NEEDS_RECENT_GYMNASIUM = pytest.mark.skipif(
    [int(part) for part in gym.__version__.split(".")[:2]] < [1, 4],
    reason="an older Gymnasium lacks this wrapper, or has a fault in it",
)


def recent(*case):
    return pytest.param(*case, marks=NEEDS_RECENT_GYMNASIUM)


@pytest.mark.parametrize(
    ("wrap", "algorithm", "mode"),
    [
        (lambda env: W.RescaleAction(env, np.float32(0), np.float32(1)), PPO, "flows"),
        recent(lambda env: W.DiscretizeAction(env, 3, multidiscrete=True), PPO, "flows"),
        recent(lambda env: W.DiscretizeAction(env, 9), DQN, "value"),
        (lambda env: W.FrameStackObservation(env, 4), PPO, "value"),
        (lambda env: W.TransformObservation(env, np.negative, env.observation_space), PPO, "flows"),
        (lambda env: W.DelayObservation(env, 2), PPO, "flows"),
    ],
)
def test_gymnasiums_wrappers_are_played_through_or_the_model_is_refused(wrap, algorithm, mode):
    model = trained(wrap(make(action_mode=mode, **SMALL)), algorithm)
    assert scored(Entry(model, wrap=wrap)) == true_costs(model, listed(wrap, action_mode=mode))
    with pytest.raises(InputError, match=r"Entry\(model, wrap"):
        scored(model)
    with pytest.raises(InputError, match="changes the observations or the actions"):
        make_policy("random", wrap(make(action_mode=mode)))


def test_gymnasiums_normalisation_takes_the_statistics_of_training():
    env = W.NormalizeObservation(make(**SMALL))
    model = trained(env)
    found, env.update_running_mean = scored(Entry(model, wrap=W.NormalizeObservation)), False
    assert found == true_costs(model, model.get_env())
    with pytest.raises(InputError, match="none of training's statistics"):
        build(model, W.NormalizeObservation(make(**SMALL)))


V = W.vector
WEIGHTS = np.random.default_rng(0).normal(size=(35, 9))
UNIT, LEVELS = gym.spaces.Box(-1, 1, (9,)), gym.spaces.Discrete(3)


def linear(obs):
    return np.sin(np.asarray(obs) @ WEIGHTS).astype(np.float32)


def with_statistics(envs):
    envs = V.NormalizeObservation(envs)
    envs.obs_rms.update(episode(make(**SMALL), seed=10_000)["obs"])
    return envs


def nested(envs):
    """Observations {"parts": (first five, the rest)}, and actions {"flows": ...}."""
    halves = gym.spaces.Tuple(gym.spaces.Box(-np.inf, np.inf, (n,)) for n in (5, 30))
    envs = V.VectorizeTransformObservation(
        envs,
        W.TransformObservation,
        func=lambda obs: {"parts": (obs[:5], obs[5:])},
        observation_space=gym.spaces.Dict(parts=halves),
    )
    return V.VectorizeTransformAction(
        envs,
        W.TransformAction,
        func=lambda action: action["flows"],
        action_space=gym.spaces.Dict(flows=UNIT),
    )


class BillsOnly(gym.vector.VectorWrapper):
    def step(self, actions):
        obs, _, terminated, truncated, info = self.env.step(actions)
        return obs, -info["bill"].sum(axis=1), terminated, truncated, info


@pytest.mark.parametrize(
    ("wrap", "policy"),
    [
        (with_statistics, linear),
        (lambda envs: V.NormalizeReward(V.ClipAction(with_statistics(envs))), linear),
        recent(lambda envs: V.DictInfoToList(V.RecordEpisodeStatistics(BillsOnly(envs))), linear),
        (lambda envs: V.RescaleAction(envs, np.float32(-2), np.float32(1)), linear),
        (lambda envs: V.TransformObservation(envs, np.negative), linear),
        (
            lambda envs: V.ReshapeObservation(envs, (5, 7)),
            lambda obs: np.sin(obs[..., 1, :] @ WEIGHTS[:7]),
        ),
        (nested, lambda obs: {"flows": linear(np.concatenate(obs["parts"], axis=-1))}),
    ],
)
def test_gymnasiums_vector_wrappers_are_played_through(wrap, policy):
    """The plain loop plays both seeds at once, and counts the rewards under the wrappers."""
    bare = gym.make_vec(ID, 2, household_info=True, **SMALL)
    envs = wrap(counted := V.RecordEpisodeStatistics(bare, stats_key="true"))
    for layer in layers(envs):
        layer.update_running_mean = False
    obs, _ = envs.reset(seed=0)
    for _ in range(48):
        obs, *_ = envs.step(policy(obs))
    assert scored(Entry(policy, wrap=wrap)) == approx(-np.array(counted.return_queue), rel=1e-5)


@NEEDS_RECENT_GYMNASIUM
def test_a_vector_normaliser_needs_statistics_and_leaves_them_as_they_were():
    with pytest.raises(InputError, match="none of training's statistics"):
        scored(Entry(linear, wrap=V.NormalizeObservation))
    env = W.NormalizeObservation(make(**SMALL))
    model, mean = trained(env), env.obs_rms.mean.copy()
    found, env.update_running_mean = scored(Entry(model, wrap=V.NormalizeObservation)), False
    assert np.array_equal(env.obs_rms.mean, mean)
    assert found == true_costs(model, model.get_env())


def test_a_baseline_is_right_behind_a_vector_wrapper_or_refuses():
    assert scored(Entry("credit", wrap=BillsOnly)) == approx(scored("credit"))
    with pytest.raises(InputError, match="changes the observations or the actions"):
        scored(Entry("credit", wrap=with_statistics))


class OneAtATime:
    def predict(self, obs):
        return linear([obs[entry] for entry in range(35)])


class BatchesOnly:
    """As d3rlpy's and scikit-learn's."""

    def predict(self, x):
        assert x.ndim == 2, "Input must have batch dimension."
        return linear(x)


class Pipeline:
    def predict(self, x, **keywords):
        return BatchesOnly().predict(x, **keywords)


class Exploring:
    def predict(self, x, deterministic=False):
        return torch.tensor(BatchesOnly().predict(x) * deterministic), None


class ExploringByKeyword:
    def predict(self, obs, **keywords):
        return linear(obs) * keywords.get("deterministic", False)


@pytest.mark.parametrize(
    "model", [OneAtATime(), BatchesOnly(), Pipeline(), Exploring(), ExploringByKeyword()]
)
def test_predict_is_called_in_the_way_that_it_takes(model):
    env = make(**SMALL)
    true = approx([cost(episode(env, linear, seed)) for seed in (0, 1)], rel=1e-5)
    assert scored(model) == true
    assert scored(model.predict) == true
    assert [cost(episode(env, build(model, env), seed)) for seed in (0, 1)] == true


class Regression:
    """It takes only batches, returns one number a row, and counts its calls."""

    def reset(self):
        self.calls = 0

    def predict(self, x):
        self.calls += 1
        return np.sin(x[:, 0] + self.calls)


def test_a_batch_may_give_one_number_a_row_and_a_failed_call_is_forgotten():
    def true(wrap=lambda env: env, rounded=lambda level: [level]):
        calls = iter(range(1, 49))
        env = wrap(make(action_mode="value", **SMALL))
        return approx(cost(episode(env, lambda obs: rounded(np.sin(obs[0] + next(calls))))))

    assert scored(Entry(Regression(), action_mode="value"))[0] == true()

    class Classifier(Regression):
        def predict(self, x):
            return super().predict(x).round().astype(int) + 1

    def levels(env):
        return W.TransformAction(env, lambda level: np.float32([[-1], [0], [1]])[level], LEVELS)

    expected = true(levels, lambda level: round(level) + 1)
    assert scored(Entry(Classifier(), wrap=levels, action_mode="value"))[0] == expected


class OwnReward(gym.Wrapper):
    def step(self, action):
        obs, _, *rest = self.env.step(action)
        return obs, 1.0, *rest


class Halved(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


def test_a_baseline_is_right_behind_a_wrapper_or_refuses():
    for wrap in (OwnReward, W.FlattenObservation, W.ClipAction, W.RecordEpisodeStatistics):
        env = wrap(make(**SMALL))
        assert cost(episode(env, make_policy("credit", env))) == approx(scored("credit")[0])
    make_policy("credit", VecNormalize(listed(), norm_obs=False))
    for env in (
        Halved(make()),
        listed(Halved),
        VecNormalize(BatteryVecEnv(2)),
        W.vector.TransformAction(gym.make_vec(ID, 2), np.negative),
    ):
        with pytest.raises(InputError, match="changes the observations or the actions"):
            make_policy("credit", env)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["flows", "value"])
def test_a_shared_recurrent_model_has_a_state_for_each_household(mode):
    venv = VecNormalize(HouseholdVecEnv(1, action_mode=mode, **SMALL), norm_reward=False)
    model = trained(venv, RecurrentPPO, "MlpLstmPolicy")
    found, venv.training = scored(model), False
    assert found == true_costs(model, venv)
    assert scored(dict.fromkeys(AGENTS, model)) == approx(found, rel=1e-5)
    played = trace(model, 1, **SMALL)
    assert (played.bill + played.discomfort).sum() == approx(found[1])
    assert fairness(model, 1, **SMALL)["cost"].sum() == approx(found[1])


def test_a_model_that_reads_the_state_is_not_a_households():
    with pytest.raises(InputError, match=r"cannot be handed state\(\)"):
        scored(trained(HouseholdVecEnv(1, with_state=True, **SMALL)))


@pytest.mark.parametrize(("mode", "size"), [("flows", 3), ("value", 1)])
def test_a_function_of_dicts_and_a_policy_for_each_household(mode, size):
    options = {"action_mode": mode, "forecast": "past"}
    env, true = essm_env.parallel_env(**SMALL | options), 0
    each = {a: lambda obs, i=i: np.sin(obs[-size:] + i) for i, a in enumerate(AGENTS)}

    def together(observations):
        assert all(obs in env.observation_space(agent) for agent, obs in observations.items())
        return {agent: each[agent](obs) for agent, obs in observations.items()}

    observations, _ = env.reset(seed=0)
    while env.agents:
        observations, rewards, *_ = env.step(together(observations))
        true -= sum(rewards.values())
    for policy in (together, each, list(each.values())):
        assert scored(Entry(policy, households=True, **options))[0] == approx(true)


class Counting:
    """Its memory is inside it: it sheds more with every call."""

    def reset(self):
        self.calls = 0

    def predict(self, obs, deterministic):
        self.calls += 1
        return np.tile([self.calls / 48 - 1, 1, -1], 1 if len(obs) == 17 else 3), None


def test_memory_is_apart_for_each_copy_and_household_and_cleared_at_each_episode():
    script = iter([t / 48 - 1, 1, -1] * 3 for _ in range(2) for t in range(1, 49))
    true = [cost(episode(make(**SMALL), lambda _: next(script), seed)) for seed in (0, 1)]
    assert scored(Counting()) == scored(Entry(Counting(), households=True)) == approx(true)
    envs = gym.make_vec(ID, 2, **SMALL)
    policy = build(Counting(), envs)
    for _ in range(2):
        (obs, _), total = envs.reset(seed=0), 0
        for _ in range(48):
            obs, rewards, *_ = envs.step(policy(obs))
            total -= rewards
        assert total == approx(true)


def test_a_torch_module_needs_no_glue():
    torch.manual_seed(0)
    plain = torch.nn.Sequential(torch.nn.Linear(35, 9), torch.nn.Dropout(0.5)).double()
    weights, biases = (parameter.detach().numpy() for parameter in plain.parameters())
    assert scored(plain) == approx(scored(lambda obs: weights @ obs + biases))
    assert plain.training

    recurrent, seen = torch.nn.GRU(35, 9), []

    def from_the_start(obs):
        seen.append(obs)
        return recurrent(torch.tensor(np.array(seen)))[0][-1].detach().numpy()

    assert scored(recurrent)[0] == approx(cost(episode(make(**SMALL), from_the_start)), rel=1e-5)


def test_a_factory_may_plan_on_a_copy_of_the_environment_being_played():
    def planner(env):
        def act(obs):
            options = [np.float32([level]) for level in (-1, 0, 1)]
            return max(options, key=lambda action: copy.deepcopy(env).step(action)[1])

        return act

    env = make(action_mode="value", **SMALL)
    assert scored(planner, action_mode="value")[0] == approx(cost(episode(env, planner(env))))


def test_a_baseline_from_a_factory_plays_beside_value_policies():
    assert scored(lambda env: make_policy("credit", env), action_mode="value") == scored("credit")


def test_a_team_may_hold_baselines_and_factories():
    team = ["no-battery", lambda env: make_policy("no-battery", env), lambda obs: [-1, -1, 0]]
    assert scored(team) == scored("no-battery")


def idle(obs):
    return [-1, -1, 0] * 3


class Recharged(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"soc": 1.0})


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda: Entry(idle, capacity_kwh=1), "same for all"),
        (lambda: Entry(idle, wrap=make()), "must be a function"),
        (lambda: Entry(idle, wrap=lambda _: make(**SMALL)), "environment that it is given"),
        (lambda: Entry(idle, wrap=lambda env: W.TimeLimit(env, 5)), "after 5 of 48 slots"),
        (lambda: Entry(idle, wrap=lambda env: V.ClipReward(env)), "on a vector env.* InvalidBound"),
        (lambda: Entry(idle, wrap=lambda env: 1 / 0), r"failed: ZeroDivisionError\('[a-z ]+'\)$"),
        (lambda: Entry(BatchesOnly(), forecast="past"), "batch dimension.* batch of one .*matmul"),
        (lambda: Entry(idle, wrap=Recharged), "another start"),
        (lambda: Entry(idle, households=True), "a dict with an action for each"),
        (lambda: Entry("credit", wrap=Halved), "changes the observations or the actions"),
        (lambda: [Entry(idle)] * 3, "around the whole factory or team"),
        (lambda: {"household_0": idle}, "a policy for each of household_0 to household_2"),
        (lambda: lambda env: lambda obs: env.step(idle(obs)) and idle(obs), "imagine"),
    ],
)
def test_what_cannot_be_scored_truly_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        scored(policy())


def test_the_command_reports_on_an_entry(essm, tmp_path):
    (tmp_path / "my_team.py").write_text(
        "from essm_bench import Entry\n"
        "team = Entry(lambda obs: dict.fromkeys(obs, [-1, -1, 0]), households=True)\n"
    )
    flags = ("--episode-days", 1, "--seeds", 1, "--no-oracle", "--report", "r.html")
    status, output, _ = essm("compare", "--policies", "my_team:team,no-battery", *flags)
    rows = {line.split()[0]: line.split()[1:] for line in output.splitlines() if line.strip()}
    assert status == 0
    assert rows["my_team:team"] == rows["no-battery"]
    assert "Households under my_team:team" in (tmp_path / "r.html").read_text()
