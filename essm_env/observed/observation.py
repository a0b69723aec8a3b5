"""The observation's layout: its names, scales and bounds, and how it is written and read back."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from essm_env.config import Config
from essm_env.model.jit import inlined
from essm_env.model.records import ACCOUNTS, MARKET, Community, Floats, Record, record
from essm_env.observed.outlook import limit_of, outlook_names
from essm_env.observed.profile import GROUP, SHARED, Profile

# What the coordinator broadcasts, what only a central agent sees, and what each household has.
CLOCK = ("day_sin", "day_cos", "week_sin", "week_cos", "weekend")
BROADCAST = (*CLOCK, "elapsed", "price", "export_price", "soc")
CENTRAL = ("mean_surplus", "mean_deficit")
OWN = ("pv", "demand_max", "demand_min", "alpha", "beta", "allowance", "queue", "credit")
_ELAPSED, _PRICE, _EXPORT, _SOC, _SURPLUS, _DEFICIT = range(len(CLOCK), len(BROADCAST + CENTRAL))
HEAD, WIDTH = len(BROADCAST + CENTRAL), len(OWN)

# An entry is its quantity times one of these.
SCALES = record("energy price alpha slots queue credit")


def scale_of(name: str) -> str | None:
    """Which of the scales an entry has, if any."""
    name = name.rpartition("/")[2]
    if "usual" in name:  # The profile is made from entries that already have theirs.
        return None
    for scale, marks in (
        ("price", ["price", "posted"]),
        ("energy", ["pv", "demand", "surplus", "deficit"]),
        ("slots", ["elapsed", "allowance"]),
    ):
        if any(mark in name for mark in marks):
            return scale
    return name if name in (SCALES.names or ()) else None


class Entry(NamedTuple):
    name: str
    low: float
    high: float


class Layout:
    """The flat observation of the central agent, and the part of it that each household sees."""

    def __init__(self, config: Config) -> None:
        n, typical, ranges = config.n_households, config.typical, config.preferences
        everyone = config.scenario.source.preferences(config.scenario.n_households)
        units = (
            config.typical_slot_kwh,
            typical.price,
            (everyone["alpha_low"] + everyone["alpha_high"]).mean() / 2,
            30 * config.slots_a_day,
            config.slots_a_day,
            typical.load_kw * 30 * 24,
        )
        self.scales = np.array([tuple(1 / unit for unit in units)], SCALES)
        self.scenario = config.scenario.name
        self.clock = _clock_table(config.slots_a_day)

        head, own, shared_ahead, central_ahead, own_ahead = _entries(
            config, self.scales[0], ranges["alpha_high"].max()
        )
        self.first_forecast = HEAD + n * WIDTH
        entries = head + own * n + shared_ahead + central_ahead + own_ahead * n
        self.first_outlook, self.outlook = len(entries), outlook_names(config)
        bounds = {entry.name: entry[1:] for entry in head} | {"days_known": (0, 2)}
        announced = [
            Entry(name, *bounds.get(name.partition("_ahead")[0], (0, 1))) for name in self.outlook
        ]
        entries += announced
        self.first_settled = len(entries)
        posted = [Entry("posted_value", *np.array([-1, 1]) * most_posted(config) / typical.price)]
        settled = [
            Entry("balance", 0, n * 1.0001)
        ] * config.has_balance + posted * config.has_market
        entries += settled * (n if config.has_balance else 1)
        self.size = len(entries)
        self.space = _box(entries)
        self.household_space = _box(
            head[: len(BROADCAST)] + own + shared_ahead + own_ahead + announced + settled
        )

        def each(entries: list[Entry]) -> list[str]:
            return [f"household_{i}/{entry.name}" for i in range(n) for entry in entries]

        ahead = [entry.name for entry in shared_ahead]
        self.names = [*BROADCAST, *CENTRAL, *each(own), *ahead]
        self.names += [*(entry.name for entry in central_ahead), *each(own_ahead)]
        self.household_names = [*BROADCAST, *OWN, *ahead, *(entry.name for entry in own_ahead)]
        self.names += self.outlook
        self.household_names += self.outlook
        self.names += each(settled) if config.has_balance else [entry.name for entry in settled]
        self.household_names += [entry.name for entry in settled]
        # Row i picks household i's observation out of the flat one.
        first_own_forecast = self.first_forecast + len(ahead) + len(central_ahead)
        self.household_index = np.hstack(
            [
                np.tile(np.arange(len(BROADCAST)), (n, 1)),
                np.arange(HEAD, self.first_forecast).reshape(n, WIDTH),
                np.tile(self.first_forecast + np.arange(len(ahead)), (n, 1)),
                np.arange(first_own_forecast, self.first_outlook).reshape(n, len(own_ahead)),
                np.tile(np.arange(self.first_outlook, self.first_settled), (n, 1)),
                np.resize(np.arange(self.first_settled, self.size), (n, len(settled))),
            ]
        )


def most_posted(config: Config) -> float:
    """The largest size of a posted value: far above any price, and above the paper's line."""
    rules, extremes = config.rules[0], config.scenario.source.extremes
    line = abs(rules["line_top"]) + rules["line_slope"] * rules["soc_max"]
    prices = extremes.price_max, -extremes.price_min, config.typical.price, rules["lost_load_price"]
    return float(max(100 * max(prices), line))


def _clock_table(slots_a_day: int) -> Floats:
    day = np.arange(7 * slots_a_day) / slots_a_day
    turns = [wave(2 * np.pi * day / period) for period in (1, 7) for wave in (np.sin, np.cos)]
    return np.stack([*turns, day >= 5], axis=1).astype(np.float32)


def _entries(config: Config, scale: Record, most_alpha: float) -> tuple[list[Entry], ...]:
    scenario, rules, options = config.scenario, config.rules[0], config.options
    extremes = scenario.source.extremes
    # The same for every split and every shorter episode, so that their spaces are equal.
    own_length = (scenario.episode_days or 0) * config.slots_a_day
    slots = max(config.episode_slots, own_length, scenario.source.split_slots("all")) + 1
    load = extremes.load_kw * config.slot_hours * scale["energy"]
    solar = extremes.solar_kw * config.slot_hours * scale["energy"]
    prices = extremes.price_min * scale["price"], extremes.price_max * scale["price"]
    credit = (1 + slots * max(rules["charge_max"], rules["discharge_max"])) * scale["credit"]
    months = slots * scale["slots"]

    head = [Entry(name, -1 if name != "weekend" else 0, 1) for name in CLOCK] + [
        Entry("elapsed", 0, months),
        Entry("price", *prices),
        Entry("export_price", 0, extremes.export_price * scale["price"]),
        Entry("soc", 0, 1),
        Entry("mean_surplus", 0, solar),
        Entry("mean_deficit", 0, load),
    ]
    own = [
        Entry("pv", 0, solar),
        Entry("demand_max", 0, load),
        Entry("demand_min", 0, load),
        Entry("alpha", 0, most_alpha * scale["alpha"]),
        Entry("beta", 0, 1),
        Entry("allowance", -months, months),
        Entry("queue", 0, slots * scale["queue"]),
        Entry("credit", -credit, credit),
    ]
    if options.forecast == "profile":
        low, high = np.arcsinh(prices)
        bounds = {
            "first": (0, 1),
            "usual_price": (low, high),
            "unusual_price": (low - high, high - low),
        }
        bounds |= {"usual_surplus": (0, solar), "usual_deficit": (0, load)}
        bounds |= {"unusual_demand": (-load - solar, load + solar)}

        def bounded(names: tuple[str, ...], prefix: str = "") -> list[Entry]:
            return [
                Entry(prefix + name, *bounds[kind])
                for name in names
                for kind in bounds
                if name.startswith(kind)
            ]

        return head, own, bounded(SHARED), bounded(GROUP, "mean_"), bounded(GROUP)
    hours = range(1, options.forecast_hours + 1) if options.forecast else range(0)
    shared_ahead = [Entry(f"price_in_{hour}h", *prices) for hour in hours]
    own_ahead = []
    if options.forecast != "tariff":
        most = 1 + 3**0.5 * options.forecast_noise
        own_ahead += [Entry(f"pv_in_{hour}h", 0, solar * most) for hour in hours]
        own_ahead += [Entry(f"demand_in_{hour}h", 0, load * most) for hour in hours]
    return head, own, shared_ahead, [], own_ahead


def _box(entries: list[Entry]) -> Any:
    """A box that holds 0 and 1, with room for rounding."""
    low, high = np.array([entry[1:] for entry in entries], np.float64).T
    low, high = np.where(low == -1, -1, low * 1.0001), np.where(high == 1, 1, high * 1.0001)
    return Box(np.minimum(low, 0).astype(np.float32), np.maximum(high, 1).astype(np.float32))


@inlined
def write(community: Community, store: Record, scale: Record, clock: Floats, obs: Floats) -> None:
    rules, grid = community.rules, community.grid
    for entry in range(len(CLOCK)):
        obs[entry] = clock[grid.clock, entry]
    usable = rules.soc_max - rules.soc_min
    obs[_ELAPSED] = store.slot * scale.slots
    obs[_PRICE] = grid.price * scale.price
    obs[_EXPORT] = grid.export_price * scale.price
    obs[_SOC] = (store.soc - rules.soc_min) / usable if usable > 0.0 else 0.0
    surplus, deficit = 0.0, 0.0
    energy, alpha, slots, queue, credit = (
        scale.energy,
        scale.alpha,
        scale.slots,
        scale.queue,
        scale.credit,
    )
    for i in range(len(community.homes)):
        home, account, at = community.homes[i], community.accounts[i], np.uint64(HEAD + WIDTH * i)
        surplus += max(home.pv - home.demand_max, 0.0)
        deficit += max(home.demand_max - home.pv, 0.0)
        now = (
            home.pv * energy,
            home.demand_max * energy,
            home.demand_min * energy,
            home.alpha * alpha,
        )
        kept = (
            account.beta,
            account.allowance * slots,
            account.queue * queue,
            account.credit * credit,
        )
        own = now + kept
        for entry in range(WIDTH):
            obs[at + np.uint64(entry)] = own[entry]  # Unsigned indices need no check for wrapping.
    obs[_SURPLUS] = surplus * energy / len(community.homes)
    obs[_DEFICIT] = deficit * energy / len(community.homes)
    if rules.settlement == MARKET:
        obs[len(obs) - 1] = store.posted_value * scale.price
    elif rules.settlement == ACCOUNTS:
        n = len(community.homes)
        per_share = 1 / rules.share_kwh if usable > 0.0 else 0.0
        for i in range(n):
            obs[np.uint64(len(obs) - n + i)] = community.accounts[i].balance * per_share


@inlined
def read(obs: Floats, scale: Record, community: Community, store: Record) -> None:
    """Undo `write`, to float32 precision."""
    rules, grid = community.rules, community.grid
    slots_a_week = round(168 / rules.slot_hours)
    grid.clock = round(np.arctan2(obs[2], obs[3]) / (2 * np.pi) * slots_a_week) % slots_a_week
    grid.price, grid.export_price = obs[_PRICE] / scale.price, obs[_EXPORT] / scale.price
    grid.import_limit = grid.export_limit = np.inf
    if rules.connected:
        settled = len(community.homes) if rules.settlement == ACCOUNTS else 0
        end = len(obs) - settled - (rules.settlement == MARKET)
        grid.import_limit = limit_of(obs[end - 2], rules.community_kwh)
        grid.export_limit = limit_of(obs[end - 1], rules.community_kwh)
    store.slot = round(obs[_ELAPSED] / scale.slots)
    store.soc = rules.soc_min + obs[_SOC] * (rules.soc_max - rules.soc_min)
    for i in range(len(community.homes)):
        home, account, own = community.homes[i], community.accounts[i], obs[HEAD + WIDTH * i :]
        home.pv, home.alpha = own[0] / scale.energy, own[3] / scale.alpha
        home.demand_max, home.demand_min = own[1] / scale.energy, own[2] / scale.energy
        account.beta, account.allowance = own[4], own[5] / scale.slots
        account.queue, account.credit = own[6] / scale.queue, own[7] / scale.credit
        if rules.settlement == ACCOUNTS:
            account.balance = obs[len(obs) - len(community.homes) + i] * rules.share_kwh
    if rules.settlement == MARKET:
        store.posted_value = obs[len(obs) - 1] / scale.price


def join(households: Floats, config: Config, layout: Layout) -> Floats:
    """The flat observation, less forecasts, of a community of just these households."""
    own = households[:, len(BROADCAST) : len(BROADCAST) + WIDTH]
    net = own[:, OWN.index("demand_max")] - own[:, OWN.index("pv")]
    central = [np.maximum(-net, 0).mean(), np.maximum(net, 0).mean()]
    settled = households[: len(households) if config.has_balance else int(config.has_market), -1]
    end = households.shape[1] - (config.has_balance or config.has_market)
    announced = households[0, end - len(layout.outlook) : end]
    parts = households[0, : len(BROADCAST)], central, own.ravel(), announced, settled
    return np.concatenate(parts, dtype=np.float32)


def profile_of(obs: Floats, households: int, profile: Profile, slots: Any, clock: Any) -> Floats:
    """The profile's entries for flat observations: shared, the community's, each household's."""
    own = obs[:, HEAD : HEAD + WIDTH * households].reshape(len(obs), households, WIDTH)
    flows = np.empty((len(obs), 1 + households, 2))
    flows[:, 0, 0], flows[:, 0, 1] = obs[:, _SURPLUS], obs[:, _DEFICIT]
    flows[:, 1:, 0] = own[..., OWN.index("pv")] - own[..., OWN.index("demand_max")]
    flows[:, 1:, 1] = -flows[:, 1:, 0]
    return profile.note(slots, clock, obs[:, _PRICE], np.maximum(flows, 0))
