"""A batch of communities in motion. Every environment is a thin face over one of these.

A `World` owns the state, and says what happens in which order. The work is done elsewhere:
`stepper.py` calls the kernel, `users_rules.py` and `posting.py` call other people's rules,
`local_price.py` runs that settlement, and `observed/lookahead.py` adds forecasts.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from essm_env.config import Config
from essm_env.engine import users_rules
from essm_env.engine.local_price import LocalPrice
from essm_env.engine.posting import PostedTooMuchError, Posting
from essm_env.engine.starts import Start, opened, start_of
from essm_env.engine.stepper import Advance, OnThreads, on_one_thread
from essm_env.engine.stepping import (
    NOT_FINITE,
    SOC,
    TOTALS,
    TOTALS_ROW,
    Outcome,
    blank_state,
    observe_all,
)
from essm_env.engine.threads import Threads
from essm_env.errors import InputError, check_count
from essm_env.model import device, entries
from essm_env.model.demand import REAL, Billing
from essm_env.model.entries import ROW, SHORT_REPORT
from essm_env.model.records import STORE, Floats, Records
from essm_env.model.settlement import papers_value
from essm_env.observed.acting import ActionLayout
from essm_env.observed.known import announced
from essm_env.observed.layout import Layout
from essm_env.observed.levels import Levels
from essm_env.observed.lookahead import Lookahead
from essm_env.observed.shown import shown_by
from essm_env.scenarios.billing import set_most_import
from essm_env.scenarios.draws import Keys
from essm_env.scenarios.ranges import Context, of_episodes
from essm_env.scenarios.source import USUAL_START, Window

_FLOAT32, _empty = np.dtype(np.float32), np.empty  # Looking them up in each step would show.


def episode_keys(generators: Iterable[np.random.Generator]) -> Keys:
    """Each generator's next episode. All of an episode's inputs follow from its key."""
    return np.array([generator.integers(1 << 63) for generator in generators], np.uint64)


def seeded(seed: int | None) -> np.random.Generator:
    return seeding.np_random(None if seed is None else check_count("seed", seed, 0))[0]


class World:
    """`size` communities that share their constants.

    With `households_act`, each household names its own value or levels in those action modes.

    Attributes:
        layout, shown: Of a raw observation, and of what agents are handed, which may be the same.
        acting: The layout of what agents hand it.
        actions: Those that were set last, as they were given.
        watcher: Is shown each slot as it is played, whatever wraps the environment.
        exposed: Whether its true future has been handed out, by a copy or to a solver.
        seeds: Those that its faces have been reset with.
        context, observed_context: Each environment's in a family, and its entries for that.
        stands_for: If it is only there to make a policy for, the copies that this is to serve.
            Each is a world, and a row in it.
    """

    def __init__(
        self, config: Config, size: int, households_act: bool = False, threads: int = 1
    ) -> None:
        self.config, self.size, n = config, size, config.n_households
        self.layout = layout = Layout(config)
        self.shown = shown_by(config, layout, households_act)
        self.acting = acting = ActionLayout(config, layout, households_act)
        self._levels, self.action_size = acting.levels, acting.rows * len(acting.entries)
        self._translates = bool(self._levels) or self.shown is not layout
        kernels_size = len(config.action_entries) * n if self._levels else self.action_size
        self.state = blank_state(config, layout, size, kernels_size)
        # Levels are held in the slot that was last observed, so that observation is kept.
        self._named = np.zeros((size if self._levels else 0, self.action_size))
        self._observed: Floats = np.empty(0)
        self.keys = np.zeros(size, np.uint64)
        self.start_days, self.start_soc = np.zeros(size, np.int64), np.zeros(size)
        self.started = self.exposed = False
        self.seeds: set[int] = set()
        self.stands_for: list[tuple[World, int]] = []
        self.context = config.family.draw(self.keys)
        self.observed_context = np.zeros((size, len(config.family.ranges)), np.float32)
        self.watcher: Callable[[Outcome], None] | None = None
        # The keys of `info`, each with its row of the report or of the totals.
        self.info_rows = [(key, config.report_rows.index(key)) for key in config.info_keys]
        self.totals_rows = [(e.name, TOTALS_ROW[e.name]) for e in config.entries(entries.TOTALS)]
        rows = len(config.report_rows) if len(self.info_rows) >= SHORT_REPORT else SHORT_REPORT
        self._shapes = (size, layout.size), (len(TOTALS), size), (size, rows, n)
        self._no_report = np.empty((0, rows, n))
        self._row, self._last_row = 0, len(self.state.grid) - 1  # of the window of inputs
        self._page, self._last_page = 0, len(self.state.arrivals) - 1  # of the schedule

        options = config.options
        self.threads = Threads(threads, size) if threads > 1 else None
        self._advance: Advance | None = None
        # Whether some rule is played in Python, around the kernel.
        own_rules = callable(options.allocation) or callable(options.settlement)
        self._in_python = own_rules or config.has_local_price
        self._lookahead = Lookahead(config, size) if options.forecast else None
        is_built_in = options.coordinator == "lyapunov"
        self.local_price = LocalPrice(self) if config.has_local_price else None
        self._posting = self.local_price or (None if is_built_in else Posting(self))

    def __getstate__(self) -> dict[str, Any]:
        """Copying and pickling both come here. The copy is exact, so it holds the true future."""
        self.exposed = True
        return self.__dict__ | {"_advance": None, "watcher": None, "exposed": False}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self.__dict__ = attributes
        # joblib hands large arrays to its workers as read-only maps of a file.
        changing = "state", "keys", "start_days", "start_soc", "context", "observed_context"
        for name in (*changing, "_lookahead", "_named"):
            setattr(self, name, copy.deepcopy(attributes[name]))
        if self.local_price:
            self.local_price.posted = copy.deepcopy(self.local_price.posted)

    @property
    def actions(self) -> Floats:
        return self._named if self._levels else self.state.actions

    def reset(
        self, keys: Keys, which: Any = slice(None), starts: Sequence[Start] | None = None
    ) -> Floats:
        """Start the episodes `keys` in the environments `which`, and observe all environments."""
        config, rules = self.config, self.state.rules[which]
        soc, days, context = opened(config, keys, starts or [start_of(config, None)])
        demands = np.tile(config.demands, (len(keys), 2, 1))
        if context:
            self.state.rules[which] = config.rules_for(context, rules)
            set_most_import(demands.T, config.most_import_in(context), config.slot_hours)
            demands["step_money"].T[:] *= context.get("demand_scale", 1.0)
            self._take_context(which, context)
        self.keys[which], self.start_days[which], self.start_soc[which] = keys, days, soc
        accounts, stores = config.opening_accounts(keys), np.zeros(len(keys), STORE)
        if config.has_balance:
            accounts["balance"] = (
                np.maximum(soc - rules["soc_min"], 0)[:, None] / config.n_households
            )
        stores["soc"], stores["posted_value"] = soc, papers_value(rules, soc)
        stores["charge_quota"] = stores["draw_quota"] = np.inf
        self.state.accounts[which], self.state.stores[which] = accounts, stores
        self.state.demands[which] = demands
        if len(keys) == self.size:
            self.generate()
            self.schedule()
        else:
            self._fill_for(which)
        if config.devices.size:
            brought = (table[self._page, which] for table in (self.state.arrivals, self.state.uses))
            self.state.devices[which] = device.opening(config.devices, *brought)
        self.started = True
        obs = self._raw()
        self._let_post(obs, which, starting=True)
        return self._show(obs)

    def _take_context(self, which: Any, context: Context) -> None:
        for name, values in context.items():
            self.context[name][which] = values
        for at, name in enumerate(self.config.family.ranges):
            self.observed_context[which, at] = context[name] / self.config.family.unit(name)

    def context_of(self, k: int) -> Context:
        """That of environment k, as a batch of one."""
        return of_episodes(self.context, slice(k, k + 1))

    def opening(self) -> Outcome:
        """What a reset reports, in the form of a slot in which nothing happened."""
        totals = np.zeros(self._shapes[1])
        report = np.zeros((self.size, len(self.config.report_rows), self.config.n_households))
        totals[SOC] = self.state.stores["soc"]
        for name in ("credit", "beta", "balance"):
            report[:, ROW[name]] = self.state.accounts[name]
        return Outcome(np.empty(0), totals, report, 0)

    def inputs(self, k: int, first: int, slots: int) -> Window:
        """The inputs of environment k's episode. To ask beyond the present slot exposes it."""
        self.exposed |= bool(first + slots - 1 > self.state.stores["slot"][k])
        episode = self.keys[k : k + 1], first, slots, self.start_days[k]
        return self.config.inputs(*episode, context=self.context_of(k))

    def of_the_devices(self, k: int) -> tuple[Records, Records]:
        """The arrivals and the uses of environment k's whole episode. To ask exposes it."""
        self.exposed, config = True, self.config
        whole = self.keys[k : k + 1], 0, config.episode_slots, self.start_days[k]
        return config.arrivals(*whole, context=self.context_of(k))[:, 0], config.uses(*whole)[:, 0]

    def observe(self) -> Floats:
        return self._show(self._raw())

    def _show(self, obs: Floats) -> Floats:
        if self._levels:
            self._observed = obs.copy()
        return obs if isinstance(self.shown, Layout) else self.shown(obs).astype(np.float32)

    def _raw(self) -> Floats:
        self.require_reset()
        obs = np.empty(self._shapes[0], np.float32)
        observe_all(self.state, self._row, self._page, obs)
        self._complete(obs)
        if self.local_price:
            self.local_price.show(obs)
        return obs

    def grid_now(self) -> Records:
        """The prices and the clock of the slot that each environment plays next."""
        now: Records = self.state.grid[self._row].copy()
        return now

    def terms_now(self) -> Records:
        """(environments, charges): the terms of the monthly charges in that slot."""
        now: Records = self.state.terms[self._page].copy()
        return now

    def billing_ahead(self, k: int, slots: int) -> Billing:
        """How environment k's monthly charges stand, and their terms, which are no secret."""
        terms = self.terms_of(k, self.state.stores["slot"][k], slots)
        return Billing(terms, self.state.demands[k, REAL].copy())

    def terms_of(self, k: int, first: int, slots: int) -> Records:
        """(slots, charges): those terms from the slot `first`, even before a reset."""
        day = self.start_days[k] if self.started else USUAL_START
        episode = self.keys[k : k + 1], first, slots, day
        terms: Records = self.config.terms(*episode, context=self.context_of(k))[0]
        return terms

    def require_reset(self) -> None:
        if not self.started:
            raise ResetNeeded("The environment has not been reset. Call reset() first.")

    def set_actions(self, actions: Any, shape: tuple[int, ...]) -> None:
        """Take the actions for the next `step`, which must come in `shape`."""
        if self._levels:
            actions = self._flows_for(self._levels, checked_numbers("The action", actions, shape))
            shape = actions.shape
        usual = type(actions) is np.ndarray and actions.dtype is _FLOAT32 and actions.shape == shape
        if self.threads and isinstance(self._advance, OnThreads):
            # The threads convert their own rows, which saves time that they would spend waiting.
            as_they_are = usual and actions.flags.carray and not self._in_python
            self._advance.given = actions if as_they_are else None
            if as_they_are:
                return
        self.state.actions[...] = (
            actions if usual else checked_numbers("The action", actions, shape)
        )

    def _flows_for(self, levels: Levels, named: Floats) -> Floats:
        named = named.reshape(self._named.shape)
        if not np.isfinite(named).all():
            raise self._not_finite(named)
        self._named[:] = named
        by_agent = named.clip(-1, 1).reshape(self.size, self.acting.rows, -1)
        return np.asarray(levels.actions(self._observed, by_agent, self.state.rules), np.float32)

    def step(self, detailed: bool) -> Outcome:
        """Play the actions that were set. An episode that is over stands still, with reward 0."""
        obs_shape, totals_shape, report_shape = self._shapes
        obs, totals = _empty(obs_shape, _FLOAT32), _empty(totals_shape)
        report = _empty(report_shape) if detailed or self._in_python else self._no_report
        advance = self._advance or self._compile(obs, totals, report)
        if self._in_python:
            outputs, at = Outcome(obs, totals, report, 0), (self._row, self._page)
            play = self.local_price.play if self.local_price else users_rules.play
            finished = play(self.config, self.state, *at, advance, outputs)
        else:
            finished = advance(self._row, self._page, obs, totals, report)
        if finished == NOT_FINITE:
            raise self._not_finite(self.state.actions)
        outcome = tuple.__new__(Outcome, (obs, totals, report, finished))  # Skips a Python call.
        if self.watcher is not None:
            self.watcher(outcome)
        self._row += 1
        if self._row == self._last_row:
            self.generate(keep_present=True)
        self._page += 1
        if self._page == self._last_page:
            self.schedule()
        if self._lookahead or self.context:
            self._complete(obs)
        if self._posting:
            self._let_post(obs, slice(None), starting=False)
        return outcome._replace(obs=self._show(obs)) if self._translates else outcome

    def play(
        self,
        policy: Callable[[Floats], Floats],
        keys: Keys,
        detailed: bool = False,
        starts: Sequence[Start] | None = None,
    ) -> Iterator[Outcome]:
        """The whole episodes `keys`, slot by slot, under a policy that takes a batch."""
        obs = self.reset(keys, starts=starts)
        for _ in range(self.config.episode_slots):
            self.set_actions(policy(obs), self.actions.shape)
            outcome = self.step(detailed)
            obs = outcome.obs
            yield outcome

    def generate(self, keep_present: bool = False) -> None:
        """Fill the window of inputs from the present slot on, whose row may be kept as it is."""
        state, kept = self.state, int(keep_present)
        if keep_present:
            for table in (state.homes, state.grid):
                rows = table.reshape(len(table), -1).view(np.uint8)  # Records copy field by field.
                rows[0] = rows[self._row]
        first, homes, grid = state.stores["slot"] + kept, state.homes[kept:], state.grid[kept:]
        share_out = self.threads.run if self.threads else None
        self.config.fill(self.keys, first, self.start_days, homes, grid, share_out, self.context)
        self._row = 0

    def schedule(self) -> None:
        """Fill the schedule from the present slot on."""
        state = self.state
        self._fill_schedule(slice(None), state.known, state.arrivals, state.uses, state.terms)
        self._page = 0

    def _fill_schedule(
        self, which: Any, known: Records, arrivals: Records, uses: Records, terms: Records
    ) -> None:
        config, first = self.config, self.state.stores["slot"][which]
        keys, days = self.keys[which], self.start_days[which]
        context = of_episodes(self.context, which)
        if known.size:
            grid = config.inputs(keys, first, known.shape[1], days, False, context).grid
            announced(config, grid, known)
        config.arrivals(keys, first, len(arrivals), days, arrivals, context)
        config.uses(keys, first, len(uses), days, uses)
        config.terms(keys, first, len(terms), days, terms.swapaxes(0, 1), context)

    def _fill_for(self, which: Any) -> None:
        """Fill the rest of the window and of the schedule for some episodes that start."""
        state, row, page = self.state, self._row, self._page
        episodes = self.keys[which], 0, len(state.grid) - row, self.start_days[which]
        window = self.config.inputs(*episodes, context=of_episodes(self.context, which))
        state.homes[row:, which], state.grid[row:, which] = window.homes, window.grid
        by_slot = state.arrivals, state.uses, state.terms
        known, parts = state.known[which, page:].copy(), [t[page:, which].copy() for t in by_slot]
        self._fill_schedule(which, known, *parts)
        state.known[which, page:] = known
        for table, part in zip(by_slot, parts, strict=True):
            table[page:, which] = part

    def _compile(self, *outputs: Floats) -> Advance:
        state, threads = self.state, self.threads
        self._advance = OnThreads(state, threads) if threads else on_one_thread(state, *outputs)
        return self._advance

    def _complete(self, obs: Floats) -> None:
        """Add the entries that the kernel does not write: the context, and any forecast."""
        obs[:, self.layout.context] = self.observed_context
        if self._lookahead:
            episodes = self.keys, self.start_days, self.context
            slots = self.state.stores["slot"].copy()
            clock = self.state.grid["clock"][self._row]
            self._lookahead.write(self.config, self.layout, obs, episodes, slots, clock)

    def _let_post(self, obs: Floats, which: Any, starting: bool) -> None:
        if self._posting:
            try:
                self._posting.post(obs, self.state.stores, np.arange(self.size)[which], starting)
            except PostedTooMuchError:
                self.started = False
                raise

    def _not_finite(self, actions: Floats) -> InputError:
        k, j = np.argwhere(~np.isfinite(actions))[0]
        where = f"entry {j}" + (f" of environment {k}" if self.size > 1 else "")
        if not self.acting.one_for_all and self.action_size > 1:
            where += f", for household_{j // len(self.acting.entries)},"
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
