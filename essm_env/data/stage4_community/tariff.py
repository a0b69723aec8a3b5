"""A scenario file's tariff as a price for each slot."""

import numpy as np

from essm_env.data.spelling.dates import DAY
from essm_env.data.spelling.numbers import Floats
from essm_env.data.stage4_community.schema import TariffSpec
from essm_env.data.stage4_community.sources import Term
from essm_env.data.stage4_community.timeline import Timeline
from essm_env.errors import InputError

_THURSDAY = 3  # 1 January 1970


def slot_prices(key: str, tariff: TariffSpec, series: list[Term], timeline: Timeline) -> Floats:
    """``factor * price + adder``, where the price is that of the last band that applies.

    A slot that a band covers in part gets the mean over its minutes.
    """
    flat = tariff.price.flat if tariff.price else np.nan
    base = timeline.add_up(series) if series else np.full(timeline.count, flat)
    prices = _with_bands(base, tariff, timeline) if tariff.bands else base
    if np.isnan(prices).any():
        when = timeline.show(timeline.instants()[np.isnan(prices).argmax()])
        raise InputError(
            f"[{key}] gives no price for {when}. Set its price to a number or a file; bands "
            "replace that price at their own times."
        )
    return tariff.factor * prices + tariff.adder


def _with_bands(base: Floats, tariff: TariffSpec, timeline: Timeline) -> Floats:
    local = timeline.local_seconds()
    weekday = (local // DAY + _THURSDAY) % 7
    month = local.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    minute = (local % DAY // 60)[:, None] + np.arange(timeline.slot // 60)
    prices = np.repeat(base[:, None], minute.shape[1], axis=1)
    for band in tariff.bands:
        start, end = band.hours
        after, before = minute >= start, minute < end
        in_hours = after & before if start < end else after | before
        on_day = np.isin(weekday, band.days) & np.isin(month, band.months)
        prices[in_hours & on_day[:, None]] = band.price
    # Adding equal numbers can round, and a tariff's prices should stay exactly as typed.
    return np.where(np.ptp(prices, axis=1) == 0, prices[:, 0], prices.mean(axis=1))
