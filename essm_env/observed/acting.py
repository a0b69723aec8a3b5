"""What agents hand an environment, in any action mode. The native and the JAX model share it."""

from essm_env.config import Config
from essm_env.observed.layout import Layout, for_each_household
from essm_env.observed.levels import Levels


class ActionLayout:
    """With `households_act`, each household names its own value or levels in those modes.

    Attributes:
        levels: In the mode `levels`, what turns them into flows.
        entries: The names of one row of an action.
        one_for_all: Whether one row serves the community. If not, each household has its own.
        rows: How many rows that makes.
    """

    def __init__(self, config: Config, layout: Layout, households_act: bool) -> None:
        self.levels = Levels(config, layout, households_act) if config.by_levels else None
        of_the_kernel = [entry.name for entry in config.action_entries]
        self.entries = self.levels.outputs if self.levels else of_the_kernel
        self.one_for_all = config.options.action_mode != "flows" and not households_act
        self.rows = 1 if self.one_for_all else config.n_households

    @property
    def names(self) -> list[str]:
        """Of the whole, flat action."""
        if self.one_for_all:
            return list(self.entries)
        return for_each_household(self.entries, self.rows)
