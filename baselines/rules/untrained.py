"""The action mode `levels` with no training, against which a learner's own gain is seen."""

from typing import Any

import numpy as np

from baselines.declarations import EVERYTHING, Plays
from baselines.policy import Policy
from essm_env.model.records import Floats
from essm_env.observed.levels import Levels


class UntrainedLevels(Policy):
    """Names 0 for every level, where our networks start."""

    plays = Plays(plans_for=EVERYTHING)  # It is a reference, and claims no more.

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._levels = Levels(self._config, self._layout, per_household=False)

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        levels, layout = self._levels, self._layout_of(obs, members)
        if layout is not self._layout:
            levels = Levels(self._config, layout, False, members=members)
        zeros = np.zeros((len(obs), 1, len(levels.outputs)))
        return np.asarray(levels.actions(obs, zeros, self._rules_for(obs)), np.float32)
