"""What a source of inputs must provide. Generators and measured data both are one."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from essm_env.model.records import GRID, HOME, Floats, Ints, Records
from essm_env.model.spin import ALONE, Signals
from essm_env.scenarios.dates import Dates, dates_from
from essm_env.scenarios.draws import Keys, paper_preferences

SPLITS = ("train", "validation", "test", "all")
USUAL_START = -1
FIRST_HOMES = np.zeros((0, 0), np.int64)  # in place of columns, where no others are chosen
CANDIDATES = 12  # courses, of which an imagined future takes the one most like the recent past


class Typical(NamedTuple):
    """What a policy may know beforehand. For measured data it comes from the training split."""

    load_kw: float  # a household's mean
    price: float  # the mean of its absolute value
    price_min: float
    price_max: float
    net_load_kw: Floats  # each household's mean load less solar; repeats for more households
    tariff_weeks: Floats  # (weeks, slots of a week): the known tariff; none for spot prices
    published: bool = False  # If not, `tariff_weeks` is only what the training split shows.
    day_ahead: bool = False  # Whether tomorrow's prices are known from 13:00.
    lost_load_price: float | None = None  # None without a connection.
    timetable: bool = False  # Whether the next day's import limits are known.

    @property
    def solar_kw(self) -> float:
        """A household's mean."""
        return self.load_kw - float(self.net_load_kw.mean())


class Extremes(NamedTuple):
    """Values that no slot of any split exceeds. They bound the observation space."""

    load_kw: float
    solar_kw: float
    price_min: float
    price_max: float
    export_price: float


class Scales(NamedTuple):
    """Factors on a source's inputs. That on the price is on the export price too."""

    load: Any = 1.0
    solar: Any = 1.0
    price: Any = 1.0

    def on_typical(self, typical: Typical) -> Typical:
        """The mean load and the mean price stay, since they are the units of observations."""
        return typical._replace(
            price_min=typical.price_min * self.price,
            price_max=typical.price_max * self.price,
            net_load_kw=typical.net_load_kw + (1 - self.solar) * typical.solar_kw,
            tariff_weeks=typical.tariff_weeks * self.price,
        )

    def on_extremes(self, extremes: Extremes) -> Extremes:
        return Extremes(*np.multiply(extremes, (self.load, self.solar, *[self.price] * 3)).tolist())


class Window(NamedTuple):
    """Consecutive slots of several episodes, for a source to fill."""

    keys: Keys  # (episodes,): all that is random follows from these
    first: NDArray[np.int64]  # (episodes,): the slot of each episode that row 0 holds
    start_days: NDArray[np.int64]  # (episodes,): the split's day of each start, or USUAL_START
    preferences: Records  # (households,)
    homes: Records  # (slots, episodes, households)
    grid: Records  # (slots, episodes)
    span: tuple[int, int]  # the episodes to fill; other threads fill the rest
    signals: Signals  # for a kernel that fills it to take turns with those threads
    columns: Ints = FIRST_HOMES  # (episodes, households): the measured homes that play


class Episode(NamedTuple):
    """One episode, as a source needs it described."""

    key: Any
    first: int  # the `first` of a window that holds its slot 0
    start_day: int
    split: str
    slots: int
    slots_a_day: int
    preferences: Records
    columns: Ints = FIRST_HOMES  # (1, households): as in a window


class Episodes(NamedTuple):
    """Several episodes, and the slot of each from which on something is asked."""

    keys: Keys
    start_days: NDArray[np.int64]
    slot: NDArray[np.int64]
    split: str
    length: int  # in slots
    slots_a_day: int


class Course(NamedTuple):
    """Where some slots of some episodes stand in the scenario's data. Each is (slots, episodes)."""

    rows: NDArray[np.int64]
    follows: NDArray[np.bool_]  # whether the slot before is the row before
    unbroken: NDArray[np.int64]  # for how many slots, this one included, the rows go on in order


class Days(NamedTuple):
    """Whole days, each of which starts at the episode's own time of day."""

    load_kwh: Floats  # (slots, households)
    solar_kwh: Floats
    grid: Records  # (slots,)
    rows: NDArray[np.int64]  # (slots,): where they stand in the scenario's data
    arrivals: Records | None = None  # (slots, plugs of all households), if there are cars
    uses: Records | None = None  # (slots, devices, households), if there are devices


class Other(NamedTuple):
    """The source, and the episode of it, that stand in for an unknown future."""

    source: "Source"
    split: str
    key: Any
    start_day: int


def alone(episode: Episode) -> Episodes:
    keys, days = np.array([episode.key], np.uint64), np.array([episode.start_day])
    return Episodes(keys, days, 0 * days, episode.split, episode.slots, episode.slots_a_day)


def blank_window(keys: Keys, first: int, slots: int, episode: Episode) -> Window:
    """A window for the same slots of several episodes that start as `episode` does."""
    count, preferences = len(keys), episode.preferences
    homes, grid = np.empty((slots, count, len(preferences)), HOME), np.empty((slots, count), GRID)
    firsts, days = np.full(count, first), np.full(count, episode.start_day)
    columns = episode.columns.repeat(count, axis=0)
    return Window(keys, firsts, days, preferences, homes, grid, (0, count), ALONE, columns)


class Source(ABC):
    """The price that it gives is the whole price. No later step adds to it."""

    typical: Typical
    extremes: Extremes
    measured = False  # Measured data ends, and has splits. A generator is endless.
    has_limits = False  # Whether the connection ever lets some energy pass, but not all.
    has_carbon = shows_carbon = False  # Whether its intensity is known, and whether it is observed.
    # Whether each split is a set of episodes, of the scenario's length, of which a seed picks one.
    in_episodes = False
    # A window holds about this many household-slots. That is few enough to stay in the cache, and
    # more where beginning a window costs much.
    window_values = 50_000
    notes: tuple[str, ...] = ()  # What was mended or guessed in reading it. Results repeat these.

    @abstractmethod
    def fill(self, window: Window, split: str) -> None:
        """Write the inputs, which depend on the key, the slot and the household alone."""

    def dearer(self, per_kwh: float) -> "Source":
        """The same inputs at prices that are so much higher, of which `typical` tells too."""
        return _Adjusted(self, per_kwh, Scales())

    def scaled(self, scales: Scales) -> "Source":
        return _Adjusted(self, 0.0, scales)

    def preferences(self, n_households: int) -> Records:
        return paper_preferences(n_households, self.typical.price)

    def split_slots(self, split: str) -> int:
        return 0

    def months(self, split: str, days: int) -> int | None:
        """In how many twelfths of the year the split's first days fall, if they were measured."""
        return None

    def before(self, episode: Episode, days: int) -> "Days":
        """Up to so many whole days before an episode, which a policy may know."""
        slots = days * episode.slots_a_day
        window = blank_window(np.array([episode.key]), episode.first - slots, slots, episode)
        self.fill(window, episode.split)
        homes, rows = window.homes[:, 0], episode.first + np.arange(-slots, 0)
        return Days(homes["demand_max"], homes["pv"], window.grid[:, 0], rows)

    def calendar(self, episodes: Episodes) -> NDArray[np.int64]:
        """Each episode's first slot, counted from 00:00 on a Monday."""
        return np.maximum(episodes.start_days, 0) * episodes.slots_a_day

    def first_places(self, episodes: Episodes) -> NDArray[np.int64]:
        """Where each episode starts, among the slots of its split."""
        return self.calendar(episodes)

    def dated(self, split: str, places: NDArray[np.int64], slot_minutes: int) -> tuple[Any, Dates]:
        """The rows of the data that hold these slots of a split, and their dates."""
        return places, dates_from(None, places, slot_minutes)

    def course(self, episodes: Episodes, slots: NDArray[np.int64]) -> Course:
        """For `slots`, which are (slots, episodes) and count from each episode's start."""
        rows = self.calendar(episodes) + slots
        return Course(rows, np.ones(rows.shape, bool), np.full(rows.shape, episodes.length))

    def others(self, episode: Episode, slot: int, generator: np.random.Generator) -> list["Other"]:
        """Other courses that an episode might take from `slot` on. None depends on the true one."""

        def under(key: Any) -> Other:
            return Other(self, episode.split, key, episode.start_day)

        return [under(key) for key in generator.integers(1 << 63, size=CANDIDATES, dtype=np.uint64)]

    def fingerprint(self) -> list[Any]:
        """Arrays that change whenever the data does."""
        return [np.array(type(self).__name__)]

    def household_names(self, n_households: int) -> list[str]:
        return [f"H{i + 1}" for i in range(n_households)]


class _Adjusted(Source):
    """A generator with a surcharge, or at other scales."""

    def __init__(self, source: Source, per_kwh: float, scales: Scales) -> None:
        self._source, self._per_kwh, self._scales = source, per_kwh, scales
        typical, extremes = scales.on_typical(source.typical), scales.on_extremes(source.extremes)
        self.has_limits = source.has_limits
        self.typical = typical._replace(
            price=abs(typical.price + per_kwh) or 1.0,
            price_min=typical.price_min + per_kwh,
            price_max=typical.price_max + per_kwh,
            tariff_weeks=typical.tariff_weeks + per_kwh,
        )
        self.extremes = extremes._replace(
            price_min=extremes.price_min + per_kwh, price_max=extremes.price_max + per_kwh
        )

    def fill(self, window: Window, split: str) -> None:
        self._source.fill(window, split)
        homes, grid = (table[:, slice(*window.span)] for table in (window.homes, window.grid))
        if (scales := self._scales) != Scales():
            homes["demand_max"] *= scales.load
            homes["demand_min"] *= scales.load
            homes["pv"] *= scales.solar
            grid["price"] *= scales.price
            grid["export_price"] *= scales.price
        grid["price"] += self._per_kwh

    def preferences(self, n_households: int) -> Records:
        return self._source.preferences(n_households)
