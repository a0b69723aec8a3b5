"""BenchMARL's MAPPO on the PettingZoo environment, as a task of its own.

BenchMARL needs an older TorchRL than the other examples, so install it apart from them.
`make test-all` does that, in .venv/benchmarl.

Usage: python examples/benchmarl_mappo.py [ITERATIONS]
"""

import sys
import tempfile
from typing import Any

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type

import essm_env
from essm_bench import Entry, compare


class SharedBatteryTask(PettingZooClass):  # type: ignore[misc]
    """Its `config` holds the options of `parallel_env`."""

    def get_env_fun(self, num_envs: int, continuous_actions: bool, seed: int, device: Any) -> Any:
        return lambda: PettingZooWrapper(
            essm_env.parallel_env(**self.config),
            categorical_actions=False,
            return_state=True,
            seed=seed,
            device=device,
        )

    def supports_continuous_actions(self) -> bool:
        return True

    def has_state(self) -> bool:
        return True  # MAPPO's critic reads state().

    def has_render(self, env: Any) -> bool:
        return False

    def max_steps(self, env: Any) -> int:
        return int(24 * self.config["episode_days"])


torch.set_num_threads(1)  # More threads only slow down networks this small.
folder = tempfile.TemporaryDirectory()
config = ExperimentConfig.get_from_yaml()
config.max_n_iters, config.max_n_frames = int(sys.argv[1]) if len(sys.argv) > 1 else 20, None
config.on_policy_n_envs_per_worker = 1
config.on_policy_collected_frames_per_batch = config.on_policy_minibatch_size = 192
config.on_policy_n_minibatch_iters = 8
config.lr, config.gamma = 3e-3, 0.9
config.evaluation = False  # compare does that below.
config.loggers, config.create_json = [], False  # By default it would log to Weights & Biases.
config.save_folder = folder.name

# Without random_start, every episode would run from Monday to Thursday.
options = {"reward": "saving", "episode_days": 4, "random_start": True}
algorithm = MappoConfig.get_from_yaml()
algorithm.lmbda = 0.5
experiment = Experiment(
    task=SharedBatteryTask("shared_battery", options),
    algorithm_config=algorithm,
    model_config=MlpConfig(
        num_cells=[64], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh
    ),
    seed=10_000,  # Seeds below 1000 are for evaluation.
    config=config,
)


def team(observations: dict[str, Any]) -> dict[str, Any]:
    """BenchMARL's policy takes all households at once, as the group "household"."""
    stacked = torch.stack([torch.as_tensor(obs) for obs in observations.values()])
    group = TensorDict({"observation": stacked}, batch_size=[len(stacked)])
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        actions = experiment.policy(TensorDict({"household": group}))["household", "action"]
    return dict(zip(observations, actions.numpy(), strict=True))


mappo = Entry(team, households=True)
before = compare({"mappo": mappo}, episode_days=7, oracle=False).summary()["total_cost"]
print(f"A week's cost before training: {before['mappo']:.0f}")
experiment.run()

policies = {"mappo": mappo, "no-battery": "no-battery", "credit": "credit"}
print(compare(policies, episode_days=7, oracle=False).summary()[["total_cost", "total_cost_ci"]])
