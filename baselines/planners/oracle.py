"""The one policy that is handed the future: it plays the episode's optimum."""

from typing import Any

import numpy as np

from baselines.answer import fitting_the_limits
from baselines.planners.mpc_lp import MpcLp
from baselines.planners.optimum import STEPS_SECONDS, solve, too_large
from baselines.planners.optimum.problem import Episode, Optimum, episode_of
from baselines.planners.sharing_out import as_actions
from baselines.policy import Policy
from baselines.wrappers import copies_of
from essm_env.config import Config
from essm_env.engine.world import World
from essm_env.errors import InputError, check_number
from essm_env.model.records import Floats


class Oracle(Policy):
    """Solves each of the environment's episodes when it first observes it.

    Under steps, it searches for `time_limit` seconds an episode, and then plays its best plan.
    """

    plays = MpcLp.plays  # Both can fall back on the one programme.

    def __init__(
        self, env: Any, *, tighten: bool = True, time_limit: float = STEPS_SECONDS
    ) -> None:
        super().__init__(env)
        if reason := too_large(self._config):
            raise InputError(reason)
        self._copies, self._tighten = copies_of(env), tighten
        self._seconds = check_number("time_limit", time_limit, 0)
        # Of the running episodes, by key and start.
        self._plans: dict[tuple[int, int, float], Floats] = {}
        self.optima: dict[tuple[int, int, float], Optimum] = {}

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        if len(self._copies) != len(obs):
            raise InputError(
                f"The oracle's environment has {len(self._copies)} copies, not {len(obs)}."
            )
        view = self._look(obs, members)
        slots = view.stores["slot"]
        for (world, k), slot in zip(self._copies, slots, strict=True):
            # An oracle that was stored apart from its environment would replay an old plan.
            if slot == 0 and not (world.started and world.state.stores["slot"][k] == 0):
                raise InputError(
                    "The observation starts an episode, but the oracle's own environment has not "
                    "been reset. Make the oracle from the environment that it plays."
                )
        names = [self._solved(world, k) for world, k in self._copies]
        self._plans = {name: self._plans[name] for name in names}
        self.optima = {name: self.optima[name] for name in names}
        slots = np.minimum(slots, self._config.episode_slots - 1)
        actions = np.stack(
            [self._plans[name][t, members].ravel() for name, t in zip(names, slots, strict=True)]
        )
        # The solver's tolerance adds up in the charge, until a request may be just too large.
        return fitting_the_limits(view, actions) if members == self._everyone else actions

    def _solved(self, world: World, k: int) -> tuple[int, int, float]:
        name = world.keys.item(k), world.start_days.item(k), world.start_soc.item(k)
        if name not in self._plans:
            episode = episode_of(world, k, self._config)
            self.optima[name] = best = solve(self._config, episode, self._tighten, self._seconds)
            self._plans[name] = _actions(self._config, episode, best)
        return name


def _actions(config: Config, episode: Episode, best: Optimum) -> Floats:
    homes, nothing = episode.homes, np.empty((len(episode.homes), 0, config.n_households))
    kwh, entries = best.course[:2] if best.course else (nothing, nothing)
    net = homes["demand_max"] + kwh.sum(axis=1) - best.shed - homes["pv"]
    return as_actions(config, homes, best.shed, net, best.flows, entries)
