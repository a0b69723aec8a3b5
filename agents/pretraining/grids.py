"""Made-up prices, whose mean size is about 1, and made-up connections."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.pretraining.chance import Chance
from baselines.players.pretrained.trained_range import MOST_LOST_LOAD_PRICE
from essm_env import Connection
from essm_env.model.records import Floats


class Prices(NamedTuple):
    price: Floats
    export_price: Floats
    published: Any  # as `Scenario.from_arrays` takes it


def prices(chance: Chance, sun: Floats, only_trades: bool) -> Prices:
    """`sun` is the solar output over its mean. A battery that only trades has a market's prices."""
    kinds = {"flat": 0.04, "bands": 0.36, "day-ahead": 0.24, "spot": 0.36}
    kind = chance.one_of({"day-ahead": 0.3, "spot": 0.7} if only_trades else kinds)
    if kind in ("flat", "bands"):
        price = _bands(chance) if kind == "bands" else np.ones(chance.slots)
        return Prices(price, _beside_a_tariff(chance, price, sun), True)

    market = _market(chance, sun, is_spot=kind == "spot")
    price = market
    if not only_trades and chance.happens(0.55):  # Taxes and the network's charges come on top.
        network = _bands(chance) if chance.happens(0.2) else 1.0
        price = market * chance.between(1, 1.25) + chance.scale(0.2, 3) * network
    exports = {"market": 1.0} if only_trades else {"market": 0.6, "none": 0.3, "fixed": 0.1}
    paid = {"market": market, "none": 0.0, "fixed": chance.between(0.1, 0.6)}[
        chance.one_of(exports)
    ]
    size = abs(price).mean()
    published = False if kind == "spot" else True if chance.happens(0.08) else "day-ahead"
    return Prices(price / size, (0 * price + paid) / size, published)


def _beside_a_tariff(chance: Chance, price: Floats, sun: Floats) -> Any:
    """What exports earn."""
    match chance.one_of({"none": 0.4, "fixed": 0.42, "share": 0.1, "market": 0.08}):
        case "fixed":
            return np.full_like(price, chance.between(0.05, 1.05) * price.min())
        case "share":
            return price * min(chance.between(0.3, 1.2), 1)
        case "market":
            return _market(chance, sun, is_spot=True) * chance.between(0.2, 0.5)
    return np.zeros_like(price)


def _bands(chance: Chance) -> Floats:
    """A tariff of two to four bands, perhaps with a cheaper weekend."""
    step = 0.5 if chance.slot_hours <= 0.5 and chance.happens(0.25) else 1.0

    def band(first: float, hours: float) -> NDArray[np.bool_]:
        return np.asarray((chance.hours - round(first / step) * step) % 24 < round(hours))

    workday = np.ones(chance.slots_a_day)
    has_night = chance.happens(0.7)
    if has_night:
        workday[band(chance.between(21, 26), chance.between(3, 10))] = 1 / chance.scale(1.15, 4)
    if chance.happens(0.15):
        workday[band(chance.between(9, 13), chance.between(2, 6))] = 1 / chance.scale(1.15, 4)
    weekend, peak = workday.copy(), chance.scale(1.15, 3.5)
    if not has_night or chance.happens(0.6):
        workday[band(chance.between(13, 19), chance.between(2, 7))] = peak
        if chance.happens(0.3):
            workday[band(chance.between(6, 10), chance.between(2, 4))] = peak
    weekend = [workday, workday, weekend, 0 * weekend + workday.min()][chance.generator.integers(4)]
    price = np.where(chance.weekend, chance.every_day(weekend), chance.every_day(workday))
    return np.asarray(price / price.mean())


def _market(chance: Chance, sun: Floats, is_spot: bool) -> Floats:
    """A wholesale price: a daily shape, noise at three paces, and perhaps spikes."""
    shape = chance.between(0, 1) * chance.bump(chance.between(6.5, 9), chance.between(1, 2.5))
    shape += chance.between(0.4, 1.6) * chance.bump(chance.between(16, 20.5), chance.between(1, 3))
    shape -= chance.between(0, 1) * chance.bump(chance.between(2, 5), chance.between(2, 3.5))
    strength = np.exp(chance.between(0, 0.4) * (chance.daily(0.5) + chance.season()))
    score = chance.every_day(shape[:, 0] - shape.mean()) * strength * chance.between(0.6, 1.8)
    if chance.happens(0.6):  # Solar lowers it, though the market's sun is not quite the street's.
        noon = chance.every_day(chance.bump(13, 2.5)[:, 0]) * np.exp(0.5 * chance.daily(0.4))
        score -= chance.between(0, 1.2) * (noon + chance.between(0, 0.3) * sun - 0.4)
    score -= chance.between(0, 0.6) * chance.weekend
    restless = np.exp(chance.between(0, 0.5) * chance.noise(chance.scale(6, 100))[:, 0])
    noise = chance.between(0.2, 0.8 if is_spot else 0.5) * chance.noise(chance.scale(1.5, 8))[:, 0]
    noise += (
        chance.between(0, 0.6 if is_spot else 0.15) * chance.noise(chance.scale(0.1, 0.7))[:, 0]
    )
    score += restless * noise + chance.between(0.2, 0.8) * chance.noise(chance.scale(15, 120))[:, 0]

    swing, skew = chance.scale(0.2, 1.2), chance.between(0.05, 0.6)
    price = 1 + swing * np.expm1(skew * np.minimum(score, 5)) / skew
    if chance.happens(0.5):  # Many markets seldom go far below 0.
        price = np.where(price < 0, price * chance.between(0, 0.4), price)
    price *= np.exp(chance.between(0, 0.3) * chance.season())
    if chance.happens(0.5 if is_spot else 0.1):
        price += _scarcity(chance, score)
    if chance.happens(0.45 if is_spot else 0.1):  # Plant fails, and most often in a tight market.
        tight = np.exp(chance.between(0.5, 2.5) * np.minimum(score, 4))
        hours = chance.scale(0.1, 1.2)
        rate, size = chance.scale(0.03, 0.5) / hours, chance.scale(1, 30 if is_spot else 3)
        for spell in chance.spells(rate * tight / tight.mean(), hours):
            price[spell] += min(size * chance.generator.lognormal(0, 1.1), 150)
    if not is_spot and chance.happens(0.6):  # Many auctions are by the hour.
        per_hour = chance.slots_a_day // 24
        price = price.reshape(-1, per_hour).mean(axis=1).repeat(per_hour)
    return np.asarray(price / abs(price).mean())


def _scarcity(chance: Chance, tightness: Floats) -> Floats:
    """The steep end of the supply curve, which a few tight hours climb, often on days in a row."""
    weather = chance.between(0.3, 1) * chance.noise(chance.scale(24, 200))[:, 0]
    jitter = chance.between(0, 0.3) * chance.noise(chance.scale(0.1, 0.5))[:, 0]
    beyond = (tightness - tightness.mean()) / tightness.std() + weather + jitter
    beyond -= chance.between(1.8, 3.2)
    return np.asarray(np.minimum(np.exp(chance.between(2.5, 7) * beyond), chance.scale(8, 80)))


def connection(chance: Chance, load_kw: Floats, solar_kw: Floats, dearest: float) -> Connection:
    """Limits, or outages, or both. The arguments are the community's totals and its top price."""
    imports, exports = np.full(chance.slots, np.inf), None
    has_outages = chance.happens(0.45)
    if not has_outages or chance.happens(0.2):
        if chance.happens(0.75):
            imports[:] = load_kw.mean() * chance.scale(1.5, 12)
        if chance.happens(0.5):
            exports = solar_kw.max() * chance.between(0, 0.7)
    published = chance.happens(0.6 if has_outages else 0.2)
    if has_outages and (published or chance.happens(0.3)):
        # A rotation, whose stage changes from day to day. Some come at the same hour every day.
        period = 24 if chance.happens(0.25) else chance.between(6, 16)
        stage = np.clip(chance.between(0, 1.2) + 0.6 * chance.daily(0.9), 0, 2)
        hours = np.floor(np.arange(chance.slots) * chance.slot_hours) + chance.between(0, period)
        is_cut = hours % period < np.round(chance.between(1, 3) * np.ceil(stage))
        is_cut &= chance.between(0, 1, len(hours))[(hours // period).astype(int)] < 2 * stage
        imports[is_cut] = 0
    elif has_outages:
        imports[faults(chance, chance.scale(0.15, 0.8))] = 0
    is_often_short = (load_kw > imports).mean() > 0.005
    lost_load_price = chance.scale(3, 30 if is_often_short else MOST_LOST_LOAD_PRICE)
    return Connection(imports, exports, max(lost_load_price, dearest), published)


def faults(chance: Chance, a_day: float) -> Any:
    """Which slots are in an outage that nobody foresaw."""
    is_out = np.zeros(chance.slots, bool)
    for spell in chance.spells(a_day, chance.scale(1, 5)):
        is_out[spell] = True
    return is_out
