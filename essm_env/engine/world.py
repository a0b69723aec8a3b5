"""A batch of communities in motion. Every environment is a thin face over one of these."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from essm_env.config import Config, rule_name
from essm_env.engine import users_rules
from essm_env.engine.starts import Start, start_of
from essm_env.engine.stepping import (
    NOT_FINITE,
    PRICE,
    SOC,
    TOTALS,
    Outcome,
    State,
    advance_alone,
    advance_beside_others,
    ask_all,
    observe_all,
)
from essm_env.engine.threads import Threads
from essm_env.errors import InputError, check_count
from essm_env.model.jit import direct
from essm_env.model.records import ACCOUNT, GRID, HOME, STORE, Floats, Records
from essm_env.model.slot import REPORT, ROW, WORK_ROWS
from essm_env.observed import observation
from essm_env.observed.forecast import forecast
from essm_env.observed.outlook import outlook, reach
from essm_env.observed.profile import Profile
from essm_env.scenarios.draws import Keys
from essm_env.scenarios.source import Window

# Inputs are generated ahead, for about this many household-slots: few enough to stay in cache.
_WINDOW_VALUES = 50_000
_MOST_HOUSEHOLDS = 20_000_000  # over all copies; each takes about 0.5 kB
_FLOAT32, _empty = np.dtype(np.float32), np.empty  # Looking them up in each step would show.


def episode_keys(generators: Iterable[np.random.Generator]) -> Keys:
    """Each generator's next episode. All of an episode's inputs follow from its key."""
    return np.array([generator.integers(1 << 63) for generator in generators], np.uint64)


def seeded(seed: int | None) -> np.random.Generator:
    return seeding.np_random(None if seed is None else check_count("seed", seed, 0))[0]


class World:
    """`size` communities that share their constants.

    With `own_values`, each household names its own value in the `value` action mode.
    """

    def __init__(
        self, config: Config, size: int, own_values: bool = False, threads: int = 1
    ) -> None:
        n, options = config.n_households, config.options
        if size * n > _MOST_HOUSEHOLDS:
            raise InputError(
                f"{size:,} copies times {n:,} households is above the limit of "
                f"{_MOST_HOUSEHOLDS:,} in one process. Lower num_envs or n_households."
            )
        self.config, self.size = config, size
        self.layout = observation.Layout(config)
        self.numbers_a_household = 3 if config.options.action_mode == "flows" else 1
        one_value = config.options.action_mode == "value" and not own_values
        self.action_size = 1 if one_value else n * self.numbers_a_household
        self._window = min(max(_WINDOW_VALUES // (size * n), 8), 168)
        self.keys = np.zeros(size, np.uint64)
        self.start_days, self.start_soc = np.zeros(size, np.int64), np.zeros(size)
        # Is shown each slot as it is played, whatever wraps the environment. A copy has none.
        self.watcher: Callable[[Outcome], None] | None = None
        self.state = State(
            config.rules,
            self.layout.scales,
            self.layout.clock,
            np.zeros((self._window + 1, size, n), HOME),
            np.zeros((self._window + 1, size), GRID),
            np.zeros(size, STORE),
            np.zeros((size, n), ACCOUNT),
            np.zeros((size, self.action_size)),
            np.zeros((size, len(users_rules.FLOWS), n if callable(options.allocation) else 0)),
            np.zeros((WORK_ROWS, n)),
        )
        self.threads = Threads(threads, size) if threads > 1 else None
        self.started = False
        self._actions = self._given = self.state.actions
        self._row = 0
        self._shapes = (size, self.layout.size), (len(TOTALS), size), (size, len(REPORT), n)
        self._no_report = np.empty((0, len(REPORT), n))
        self._looks_ahead = self.layout.first_settled > self.layout.first_forecast
        profiled = config.options.forecast == "profile"
        self._profile = Profile(size, 1 + n, config.slots_a_day) if profiled else None
        # The households' keys of `info`, each with its row of the report.
        self.info_rows = [(key, ROW[key]) for key in REPORT[: ROW["reward"]]]
        self.info_rows += [("balance", ROW["balance"])] * config.has_balance
        self.info_rows += [("transfer", ROW["transfer"])] * config.has_transfer
        self.info_rows += [(key, ROW[key]) for key in ("unserved", "exported") if config.connected]
        self._users_rules = callable(options.allocation) or callable(options.settlement)
        self._post: Any = None  # The kernel posts the paper's value, and this another in its place.
        if hasattr(options.coordinator, "attach"):
            self._post = options.coordinator.attach(config)
        elif options.coordinator != "lyapunov":
            self._post = users_rules.UsersCoordinator(options.coordinator, size)
        self._most_posted = observation.most_posted(config)
        self._advance: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_advance": None, "watcher": None}

    def reset(
        self, keys: Keys, which: Any = slice(None), starts: Sequence[Start] | None = None
    ) -> Floats:
        """Start the episodes `keys` in the environments `which`, and observe all environments."""
        soc, days = zip(*starts or [start_of(self.config, None)], strict=True)
        self.keys[which], self.start_days[which], self.start_soc[which] = keys, days, soc
        self.state.accounts[which] = self.config.opening_accounts(keys)
        rules, stores, kwh = self.config.rules[0], np.zeros(len(keys), STORE), np.array(soc)
        stores["soc"], stores["posted_value"] = kwh, rules["line_top"] - rules["line_slope"] * kwh
        stores["charge_quota"] = stores["draw_quota"] = np.inf
        self.state.stores[which] = stores
        if self.config.has_balance:
            usable = np.maximum(kwh - rules["soc_min"], 0)
            self.state.accounts["balance"][which] = usable[:, None] / self.config.n_households
        self._generate()
        self.started = True
        obs = self.observe()
        if self._post:
            self._let_post(obs, np.arange(self.size)[which], starting=True)
        return obs

    def opening(self) -> Outcome:
        """What a reset reports, in the form of a slot in which nothing happened."""
        totals, report = np.zeros(self._shapes[1]), np.zeros(self._shapes[2])
        totals[SOC] = self.state.stores["soc"]
        for name in ("credit", "beta", "balance"):
            report[:, ROW[name]] = self.state.accounts[name]
        return Outcome(np.empty(0), totals, report, 0)

    def inputs(self, k: int, first: int, slots: int) -> Window:
        """The inputs of environment k's episode. Not for causal policies."""
        return self.config.inputs(self.keys[k : k + 1], first, slots, self.start_days[k])

    def observe(self) -> Floats:
        self.require_reset()
        obs = np.empty(self._shapes[0], np.float32)
        observe_all(self.state, self._row, obs)
        if self._looks_ahead:
            self._look_ahead(obs)
        return obs

    def grid_now(self) -> Records:
        """The prices and the clock of the slot that each environment plays next."""
        now: Records = self.state.grid[self._row].copy()
        return now

    def require_reset(self) -> None:
        if not self.started:
            raise ResetNeeded("The environment has not been reset. Call reset() first.")

    def set_actions(self, actions: Any, shape: tuple[int, ...]) -> None:
        """Take the actions for the next `step`, which must come in `shape`."""
        usual = type(actions) is np.ndarray and actions.dtype is _FLOAT32 and actions.shape == shape
        if self.threads:
            # The threads convert their own rows, which saves time that they would spend waiting.
            direct_use = usual and actions.flags.carray and not self._users_rules
            self._given = actions if direct_use else self._actions
            if direct_use:
                return
        self._actions[...] = actions if usual else checked_numbers("The action", actions, shape)

    def step(self, detailed: bool) -> Outcome:
        """Play `state.actions`. An episode that is already over stands still, with reward 0."""
        obs_shape, totals_shape, report_shape = self._shapes
        obs, totals = _empty(obs_shape, _FLOAT32), _empty(totals_shape)
        report = _empty(report_shape) if detailed or self._users_rules else self._no_report
        if self._advance is None:
            self._advance = self._stepper(obs, totals, report)
        if self._users_rules:
            finished = self._play_by_users_rules(Outcome(obs, totals, report, 0))
        else:
            finished = self._advance(self._row, obs, totals, report)
        if finished == NOT_FINITE:
            raise self._not_finite()
        outcome = tuple.__new__(Outcome, (obs, totals, report, finished))  # Skips a Python call.
        if self.watcher is not None:
            self.watcher(outcome)
        self._row += 1
        if self._row == self._window:
            self._generate(kept=1)
        if self._looks_ahead:
            self._look_ahead(outcome.obs)
        if self._post:
            self._let_post(outcome.obs, np.arange(self.size), starting=False)
        return outcome

    def _stepper(self, *outputs: Floats) -> Callable[..., int]:
        """The kernel as a function of the row and the outputs, on one thread or on all."""
        state, whole, threads = self.state, (0, self.size), self.threads
        if threads is None:
            alone = direct(advance_alone, state, state.actions, whole, self._row, *outputs)
            return partial(alone, state, state.actions, whole)
        compiled: dict[Any, Callable[..., int]] = {}
        # The spare rows keep two threads' scratch space out of one cache line.
        scratch = np.zeros((threads.count, WORK_ROWS + 16, self.config.n_households))
        states = [state._replace(work=own[:WORK_ROWS]) for own in scratch]

        def advance(*slot: Any) -> int:
            given = self._given
            if given.dtype not in compiled:
                compiled[given.dtype] = direct(advance_beside_others, state, given, whole, *slot)
            some = compiled[given.dtype]
            counts = threads.run(lambda number, *span: some(states[number], given, span, *slot))
            return NOT_FINITE if NOT_FINITE in counts else int(sum(counts))

        return advance

    def _play_by_users_rules(self, outcome: Outcome) -> int:
        """Fill `outcome`, as the kernel does. If a rule fails, the slot is not played."""
        state, options = self.state, self.config.options
        if not np.isfinite(state.actions).all():
            return NOT_FINITE
        if callable(options.allocation):
            ask_all(state, self._row, limits := np.empty((self.size, 2)))
            users_rules.allocate(options.allocation, state.grants, limits, state.accounts["credit"])
        stores, accounts = state.stores.copy(), state.accounts.copy()
        finished: int = self._advance(self._row, *outcome[:3])
        if callable(options.settlement):
            outcome.report[stores["slot"] == self.config.episode_slots] = 0
            slot = {key: outcome.row(key) for key, _ in self.info_rows if key != "transfer"}
            slot |= {"price": outcome.totals[PRICE], "soc": outcome.totals[SOC]}
            slot["export_price"] = self.grid_now()["export_price"]
            try:
                transfers = users_rules.settle(options.settlement, slot)
            except BaseException:
                state.stores[:], state.accounts[:] = stores, accounts
                raise
            outcome.row("transfer")[:] = transfers
            outcome.row("reward")[:] -= transfers
        return finished

    def _let_post(self, obs: Floats, due: Any, starting: bool) -> None:
        """The coordinator posts a value, and perhaps two quotas, for the environments `due`."""
        obs[due, -1] = 0
        posted, most = self._post(obs, due, starting), self._most_posted
        if (abs(posted[:, 0]) > most).any():
            self.started = False
            raise InputError(
                f"The coordinator {rule_name(self.config.options.coordinator)!r} posted "
                f"{abs(posted[:, 0]).max():.4g} a kWh, and the limit here is {most:.4g}."
            )
        for name, values in zip(
            ("posted_value", "charge_quota", "draw_quota"), posted.T, strict=False
        ):
            self.state.stores[name][due] = values
        obs[due, -1] = posted[:, 0] * self.layout.scales["price"]

    def play(
        self, policy: Callable[[Floats], Floats], keys: Keys, detailed: bool = False
    ) -> Iterator[Outcome]:
        """The whole episodes `keys`, slot by slot, under a policy that takes a batch."""
        obs = self.reset(keys)
        for _ in range(self.config.episode_slots):
            self.set_actions(policy(obs), self.state.actions.shape)
            outcome = self.step(detailed)
            obs = outcome.obs
            yield outcome

    def _generate(self, kept: int = 0) -> None:
        """Fill the window from the present slot on. Its first `kept` rows are its last ones."""
        state, rows = self.state, (self.state.homes, self.state.grid)
        for table in rows if kept else ():
            bytes_of = table.reshape(len(table), -1).view(np.uint8)  # Records copy field by field.
            bytes_of[:kept] = bytes_of[-kept:]
        first, homes, grid = state.stores["slot"] + kept, state.homes[kept:], state.grid[kept:]
        threads = self.threads
        share_out = (lambda job: threads.run(lambda _, *span: job(span))) if threads else None
        self.config.fill(self.keys, first, self.start_days, homes, grid, share_out)
        self._row = 0

    def _look_ahead(self, obs: Floats) -> None:
        """Write the entries that the kernel does not: forecasts, and what the grid announces."""
        config, slots, layout = self.config, self.state.stores["slot"].copy(), self.layout
        forecasts = slice(layout.first_forecast, layout.first_outlook)
        if self._profile is not None:
            n, clock = config.n_households, self.state.grid["clock"][self._row]
            obs[:, forecasts] = observation.profile_of(obs, n, self._profile, slots, clock)
        elif config.options.forecast:
            obs[:, forecasts] = forecast(
                config, layout.scales[0], self.keys, self.start_days, slots
            )
        if layout.outlook:
            coming = config.inputs(self.keys, slots, 1 + reach(config), self.start_days, False).grid
            obs[:, layout.first_outlook : layout.first_settled] = outlook(config, coming)

    def _not_finite(self) -> InputError:
        actions = self._given
        k, j = np.argwhere(~np.isfinite(actions))[0]
        where = f"entry {j}" + (f" of environment {k}" if self.size > 1 else "")
        if self.action_size > 1:
            where += f", for household_{j // self.numbers_a_household},"
        fault = "NaN" if np.isnan(actions[k, j]) else "infinity"
        return InputError(f"The action must be finite, but {where} is {fault}.")


def checked_numbers(what: str, values: Any, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} must be an array of the shape {shape}: {error}") from error
    if array.shape != shape:
        raise InputError(f"{what} must have the shape {shape}, not {array.shape}.")
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must be real numbers, not {array.dtype}.")
    return array
