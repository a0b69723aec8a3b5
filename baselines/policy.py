"""What every policy shares: one call for single, vector and PettingZoo observations."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from baselines.declarations import Plays
from baselines.wrappers import require_unchanged, world_of
from essm_env.errors import InputError, check_choice
from essm_env.model import features as having
from essm_env.model.battery import limits_at
from essm_env.model.jit import kernel, pasted
from essm_env.model.records import ACCOUNT, GRID, HOME, STORE, Community, Floats, Records
from essm_env.model.slot import WORK_ROWS
from essm_env.observed import observation
from essm_env.observed.layout import Layout

_T = TypeVar("_T")


class ActionModeError(InputError):
    """The policy cannot act through the environment's action mode, or read what that shows."""


class View(NamedTuple):
    """A batch of observations, read back into kWh and money."""

    rules: Records  # one for all, or in a family one for each of the batch
    grid: Records  # (batch,)
    stores: Records  # (batch,)
    homes: Records  # (batch, households)
    accounts: Records  # (batch, households)
    devices: Records  # (batch, kinds, households), cars first. They take the most, unless told.
    limits: Floats  # (batch, 2): for charging and for drawing
    work: Floats
    obs: Floats  # as they were given
    places: Records  # of their entries

    @property
    def cars(self) -> Records:
        """(batch, plugs of all households): that part of `devices`, and no copy."""
        return self.devices[:, : self.rules["plugs"][0]].reshape(len(self.obs), -1)

    @property
    def others(self) -> Records:
        """(batch, devices, households): the rest."""
        return self.devices[:, self.rules["plugs"][0] :]

    def blank_actions(self) -> Floats:
        """A `flows` action for each of the batch, for a kernel to fill."""
        batch, households = self.homes.shape
        return np.empty((batch, households * self.rules["flow_entries"][0]), np.float32)

    def net_demand(self) -> Floats:
        """(batch, households): the preferred load, with what devices take, less the solar."""
        taken = self.devices["charging"].sum(axis=1) if self.devices.size else 0.0
        return np.asarray(self.homes["demand_max"] + taken - self.homes["pv"])


@pasted
def community_in(view: View, k: int) -> Community:
    rules = view.rules[min(k, len(view.rules) - 1)]
    return Community(rules, view.grid[k], view.homes[k], view.accounts[k], view.devices[k])


@kernel
def _read(view: View, scales: Records, clock: Floats) -> bool:
    """Fill `view`, and return whether the environment could have given these observations."""
    obs, form, possible = view.obs, observation.Format(scales, view.places, clock), True
    for k in range(len(obs)):
        community = community_in(view, k)
        observation.read(obs[k], form, community, view.stores[k])
        view.limits[k, 0], view.limits[k, 1] = limits_at(community.rules, view.stores[k].soc)
        possible &= view.stores[k].slot >= 0 and view.stores[k].soc >= community.rules.soc_min
        for home in community.homes:
            possible &= min(home.pv, home.demand_min, home.alpha) >= 0
    return possible


class Policy:
    """Maps observations to actions. Get one from `make_policy`.

    Call it with one observation, a batch of them, or PettingZoo's dict. Given the observations of
    only some households, it acts for those, and leaves the rationing to the coordinator.
    """

    _action_modes: tuple[str, ...] = ("flows",)
    _reads_signals = False
    # Each of our policies declares its own. These are the features that a user's subclass has
    # always been able to meet.
    plays = Plays(plans_for=(having.OUTAGES, having.LIMITS, having.BALANCES))

    def __init__(self, env: Any) -> None:
        world = world_of(env)
        self._check_wrappers(env)
        self._config, self._layout = world.config, world.layout
        self.plays.check(world.config.features, f"The policy {type(self).__name__}")
        self._layouts: dict[int, Layout] = {}  # of some households' observations, by their number
        self._rules = world.config.rules.copy()
        self._of_contexts = b"", self._rules  # the contexts last observed, and their rules
        self._everyone = list(range(world.config.n_households))
        self._view: View | None = None
        self._viewed: list[int] = []  # the households that it is of
        self._memories: dict[tuple[Any, ...], Any] = {}
        if (mode := world.config.options.action_mode) not in self._action_modes:
            raise ActionModeError(
                f"This policy acts through action_mode={self._action_modes[0]!r}, "
                f"but the environment has {mode!r}."
            )
        if world.shown is not world.layout and not self._reads_signals:
            raise ActionModeError(
                "This policy reads observation='raw', but the environment has 'signals'."
            )
        self._shown = world.shown

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        # joblib hands large arrays to its workers as read-only maps of a file.
        # What the memories share with the policy, such as the environment's history, stays shared.
        shared = {id(value): value for name, value in attributes.items() if name != "_memories"}
        memories = copy.deepcopy(attributes["_memories"], shared)
        self.__dict__ = attributes | {"_view": None, "_memories": memories}

    def _check_wrappers(self, env: Any) -> None:
        require_unchanged(env)

    def reset(self) -> None:
        """Forget the past. Policies also do so by themselves when they observe a new episode."""
        self._memories.clear()

    def __call__(self, obs: Any) -> Any:
        if not isinstance(obs, np.ndarray) and isinstance(obs, Mapping):
            return self._for_agents(obs)
        batch = np.ascontiguousarray(obs, np.float32)
        if batch.ndim not in (1, 2) or batch.shape[-1] != self._shown.size:
            raise InputError(
                f"An observation has {self._shown.size} entries, but got the shape {batch.shape}. "
                "For PettingZoo, pass a dict of observations by agent."
            )
        if batch.ndim == 1:
            return self._act(batch[None], self._everyone)[0]
        return self._act(batch, self._everyone)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """The same as calling the policy, in the form that Stable-Baselines3 expects."""
        return self(observation), None

    def _for_agents(self, observations: Mapping[str, Floats]) -> dict[str, Floats]:
        numbers = {f"household_{i}": i for i in self._everyone}
        shape = self._layout.household_space.shape
        for agent, obs in observations.items():
            if agent not in numbers:
                check_choice("agent", agent, numbers)
            if np.shape(obs) != shape:
                raise InputError(f"The observation of {agent} must have the shape {shape}.")
        agents = sorted(observations, key=numbers.__getitem__)
        if not agents:
            return {}
        rows = np.array([observations[agent] for agent in agents])
        joined = self._joined_layout(len(agents)).joined(rows, self._layout)
        actions = self._act_apart(joined[None], [numbers[agent] for agent in agents])
        return dict(zip(agents, actions.reshape(len(agents), -1), strict=True))

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        """A batch of actions for the households `members`, whom `obs` describes."""
        raise NotImplementedError

    def _act_apart(self, obs: Floats, members: list[int]) -> Floats:
        """The same for PettingZoo, where every household has an action of its own."""
        return self._act(obs, members)

    def _joined_layout(self, households: int) -> Layout:
        """Of the observations of so many households, joined into one. It has no forecasts."""
        if households not in self._layouts:
            self._layouts[households] = Layout(self._config, households, forecasts=())
        return self._layouts[households]

    def _layout_of(self, obs: Floats, members: list[int]) -> Layout:
        whole = len(members) == self._layout.households and obs.shape[1] == self._layout.size
        return self._layout if whole else self._joined_layout(len(members))

    def _by_entry(self, actions: Floats) -> dict[str, Floats]:
        """Views of a batch of `flows` actions, each (batch, households), by the entry's name."""
        entries = self._config.action_entries
        return {entry.name: actions[:, at :: len(entries)] for at, entry in enumerate(entries)}

    def _memory(
        self, obs: Floats, members: list[int], make: Callable[[], _T], name: str = ""
    ) -> _T:
        """What is remembered for these households. Turn by turn, one policy serves many apart."""
        key = (name, len(obs), *members)
        if key not in self._memories:
            self._memories[key] = make()
        return cast(_T, self._memories[key])

    def _rules_for(self, obs: Floats) -> Records:
        """In a family, those of each observation's own battery. Its context is its last entries."""
        family = self._config.family
        if not family.ranges:
            return self._rules
        shown = obs[:, -len(family.ranges) :].astype(float)
        if shown.tobytes() != self._of_contexts[0]:
            context = {n: shown[:, at] * family.unit(n) for at, n in enumerate(family.ranges)}
            rules = self._config.rules_for(context, self._rules.repeat(len(obs)))
            self._of_contexts = shown.tobytes(), rules
        return self._of_contexts[1]

    def _look(self, obs: Floats, members: list[int]) -> View:
        view, shape = self._view, (len(obs), len(members))
        form = self._layout_of(obs, members).form
        if view is None or view.homes.shape != shape or members != self._viewed:
            self._viewed = members
            view = self._view = View(
                self._rules,
                np.zeros(len(obs), GRID),
                np.zeros(len(obs), STORE),
                np.zeros(shape, HOME),
                np.zeros(shape, ACCOUNT),
                np.tile(self._config.devices[:, members], (len(obs), 1, 1)).copy(),
                np.zeros((len(obs), 2)),
                np.zeros((WORK_ROWS, len(members))),
                obs,
                form.places,
            )
        view = View(self._rules_for(obs), *view[1:-2], obs, form.places)
        if not _read(view, form.scales, form.clock):
            raise InputError(
                "The observation is outside the environment's space. "
                "Baselines need it as it is, without normalisation."
            )
        return view
