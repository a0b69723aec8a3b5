"""The households' side of the oracle: what they shed at given prices, and the price of (6).

A slot has one price for a kWh of deficit and one for a kWh of surplus. Given those, each household
is on its own.
"""

from typing import NamedTuple

import numpy as np

from baselines.planners.optimum.problem import Episode
from essm_env.config import Config
from essm_env.model.jit import inlined, kernel
from essm_env.model.records import Floats

HALVINGS = 30
DEFICIT, SURPLUS, LEAST_DEFICIT, DISCOMFORT, PENALTY = _SUMS = range(5)


class Homes(NamedTuple):
    """Each is (slots, households)."""

    net: Floats
    flexible: Floats
    give: Floats  # the kWh shed for each unit of money that a kWh is worth
    penalty: Floats  # money a kWh shed: the multipliers of (6)


class Prices(NamedTuple):
    """Each is (slots,). A slot whose deficit has the price NaN is skipped."""

    deficit: Floats
    surplus: Floats


def homes_of(config: Config, episode: Episode) -> Homes:
    homes = episode.homes
    net, flexible = homes["demand_max"] - homes["pv"], homes["demand_max"] - homes["demand_min"]
    return Homes(net, flexible, 0.5 * config.slot_hours / homes["alpha"], np.zeros(net.shape))


@inlined
def _shed(net: float, flexible: float, give: float, in_deficit: float, in_surplus: float) -> float:
    """The best shedding, when a kWh shed gains so much on either side of load = solar."""
    even = min(max(net, 0.0), flexible)
    short = min(max(in_deficit * give, 0.0), even)
    beyond = min(max(in_surplus * give, even), flexible) - even
    if in_surplus <= in_deficit:
        return short + beyond
    spare = even + beyond
    gain = in_deficit * (even - short) + in_surplus * beyond
    return spare if 2.0 * give * gain > spare * spare - short * short else short


def sums(homes: Homes, prices: Prices, shed: Floats | None = None) -> Floats:
    """Each slot's deficit and surplus. Given `shed` to fill, also the other sums."""
    found = np.zeros((len(_SUMS), len(homes.net)))
    _sum(homes, prices, homes.net[:0] if shed is None else shed, found)
    return found


@kernel
def _sum(homes: Homes, prices: Prices, sheds: Floats, found: Floats) -> None:
    for t in range(len(homes.net)):
        dear, cheap = prices.deficit[t], prices.surplus[t]
        deficit, surplus, least, discomfort, paid = 0.0, 0.0, np.inf, 0.0, 0.0
        for i in range(0 if np.isnan(dear) else homes.net.shape[1]):
            net, give, penalty = homes.net[t, i], homes.give[t, i], homes.penalty[t, i]
            shed = _shed(net, homes.flexible[t, i], give, dear - penalty, cheap - penalty)
            deficit += max(net - shed, 0.0)
            surplus += max(shed - net, 0.0)
            if len(sheds):
                sheds[t, i], least = shed, min(least, max(net - shed, 0.0))
                discomfort += shed * shed / (2.0 * give)
                paid += penalty * shed
        found[DEFICIT, t], found[SURPLUS, t], found[LEAST_DEFICIT, t] = deficit, surplus, least
        found[DISCOMFORT, t], found[PENALTY, t] = discomfort, paid


def price_allowances(homes: Homes, prices: Prices, betas: Floats, every_slot: bool) -> float:
    """Set the least penalties that keep to (6), and return the allowances' worth at them."""
    return _price_allowances(homes, prices, betas, every_slot, np.empty((6, len(homes.net))))


@kernel
def _price_allowances(
    homes: Homes, prices: Prices, betas: Floats, every_slot: bool, scratch: Floats
) -> float:
    """A multiplier can only fall over time, and does so where the allowance is spent.

    Each halving splits every run of equal multipliers: the part that overspends most goes up.
    """
    net, flexible, give, per_kwh = scratch[0], scratch[1], scratch[2], scratch[3]
    multiplier, excess, slots, worth = scratch[4], scratch[5], len(homes.net), 0.0
    for i in range(len(betas)):
        step = 0.0
        for t in range(slots):
            net[t], flexible[t], give[t] = homes.net[t, i], homes.flexible[t, i], homes.give[t, i]
            per_kwh[t], multiplier[t] = 1.0 / flexible[t] if flexible[t] > 1e-12 else 0.0, 0.0
            step = max(step, max(prices.deficit[t], prices.surplus[t]) * flexible[t] / 2)
        for halving in range(HALVINGS + 1):  # The first tries no penalty at all.
            onward = 0.0
            for t in range(slots - 1, -1, -1):
                penalty = multiplier[t] * per_kwh[t]
                dear, cheap = prices.deficit[t] - penalty, prices.surplus[t] - penalty
                fraction = _shed(net[t], flexible[t], give[t], dear, cheap) * per_kwh[t]
                excess[t] = fraction - betas[i] + onward
                onward = max(excess[t], 0.0) if every_slot else excess[t]
                onward *= multiplier[t] == multiplier[max(t - 1, 0)]
            if halving == 0 and excess[0] <= 0.0:
                step = 0.0
                break
            before, rises = -1.0, True
            for t in range(slots):
                if multiplier[t] != before:
                    before, rises = multiplier[t], excess[t] > 0.0
                rises &= excess[t] > 0.0 or not every_slot
                multiplier[t] += step if rises or halving == 0 else -step
            step /= 2
        for t in range(slots):
            upper = multiplier[t] + 2.0 * step  # the end of its bracket that keeps to (6)
            homes.penalty[t, i] = upper * per_kwh[t]
            worth += upper * betas[i]
    return worth
