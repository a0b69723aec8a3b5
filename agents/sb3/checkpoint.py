"""All that resuming needs, in one file of plain arrays: weights, optimisers and the curve."""

from pathlib import Path
from typing import Any

import torch
from stable_baselines3 import SAC

from agents.run import Curve
from agents.sb3.models import Model
from essm_env.errors import InputError
from essm_env.files import read_arrays, write_arrays

_FORMAT_VERSION = 1


def _optimisers(model: Model) -> list[Any]:
    if isinstance(model, SAC):
        return [model.actor.optimizer, model.critic.optimizer, model.ent_coef_optimizer]
    return [model.policy.optimizer]


def _weights(model: Model) -> dict[str, torch.Tensor]:
    weights = dict(model.policy.state_dict())
    if isinstance(model, SAC) and model.log_ent_coef is not None:
        weights["log_ent_coef"] = model.log_ent_coef.detach()
    return weights


def save(path: Path, model: Model, curve: Curve) -> None:
    arrays = {f"weights/{name}": tensor.numpy() for name, tensor in _weights(model).items()}
    for number, optimiser in enumerate(_optimisers(model)):
        for parameter, state in optimiser.state_dict()["state"].items():
            for name, tensor in state.items():
                arrays[f"optimiser/{number}/{parameter}/{name}"] = tensor.numpy()
    header = {"format_version": _FORMAT_VERSION, "timesteps": model.num_timesteps, "curve": curve}
    write_arrays(path, header, arrays)


def restore(path: Path, model: Model) -> Curve:
    header, arrays = read_arrays(path, _FORMAT_VERSION)
    try:
        for name, tensor in _weights(model).items():
            tensor.copy_(torch.as_tensor(arrays[f"weights/{name}"]))
        for number, optimiser in enumerate(_optimisers(model)):
            stored = optimiser.state_dict()
            for key in (key for key in arrays if key.startswith(f"optimiser/{number}/")):
                parameter, name = key.split("/")[2:]
                stored["state"].setdefault(int(parameter), {})[name] = torch.tensor(arrays[key])
            optimiser.load_state_dict(stored)
        model.num_timesteps = header["timesteps"]
        return [(steps, cost) for steps, cost in header["curve"]]
    except (KeyError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} does not fit this run's settings: {error!r}.") from error
