"""What an environment shows under `observation="signals"`, laid out as a raw observation is."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from essm_env.config import Config
from essm_env.observed.layout import Layout
from essm_env.observed.signals import Array, Signals

# A signal is the asinh of a float32, which is below this, or else a raw entry or a mean of some.
_LARGEST_ASINH = 90.0


class SignalsLayout:
    """The community's signals and, where households act, each one's own after them.

    It has those attributes of a `Layout` that an interface reads. `names`, `size` and `space` are
    of the community's part alone, which is what one agent observes.
    """

    def __init__(self, config: Config, layout: Layout, with_households: bool) -> None:
        self._signals = Signals(config, layout, False, config.sheds)
        self._with_households = with_households
        self.names = self.household_names = self._signals.names
        self.size, n = len(self.names), layout.households
        most = max(_LARGEST_ASINH, layout.space.high[layout.outlook].max(initial=0))
        self.space = self.household_space = Box(-most, most, (self.size,), np.float32)
        shared, own = map(len, self._signals.parts(np.zeros((1, layout.size)), np))
        places = self.size + np.arange(own * n).reshape(own, n).T
        self.household_index = np.hstack([np.tile(np.arange(shared), (n, 1)), places])

    def __call__(self, obs: Array, xp: Any = np) -> Array:
        """From a batch of raw observations."""
        shared, own = self._signals.parts(obs, xp)
        kept = [values.mean(axis=1, keepdims=True) for values in own.values()]
        kept += own.values() if self._with_households else ()
        return xp.concatenate([*shared.values(), *map(xp.arcsinh, kept)], axis=1)


def shown_by(config: Config, layout: Layout, with_households: bool) -> Layout | SignalsLayout:
    """The layout of what agents are handed."""
    if config.options.observation == "signals":
        return SignalsLayout(config, layout, with_households)
    return layout
