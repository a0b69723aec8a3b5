"""An episode's figures together with its months', as plain data that can be cached and sent."""

from collections.abc import Iterator

import numpy as np

from essm_bench.scoring.doing_nothing import DoingNothing
from essm_bench.scoring.months import by_month
from essm_bench.scoring.play import Game, Result, Stretch, stretches
from essm_bench.scoring.statements import Divider
from essm_env.engine.stepping import SOC
from essm_env.engine.world import episode_keys, seeded
from essm_env.observed.metrics import Tally


def score_by_month(game: Game) -> list[Result]:
    """As `score` does for one episode, and with its `months`.

    Each has every member's bill. The battery's gain goes by ownership only if that is stated.
    """
    config, (seed,) = game.world.config, game.seeds
    tally, key, today = Tally(config, 1), episode_keys([seeded(seed)])[0], config.scenario.today
    divider = Divider(config, by_ownership=config.scenario.ownership.is_stated)
    as_today = today and DoingNothing(config, key, not today.shared, today)

    def tallied() -> Iterator[Stretch]:
        for stretch in stretches(game):
            tally.add(stretch.reports, stretch.totals[:, SOC], stretch.grid, stretch.terms)
            yield stretch

    months = []
    for month in by_month(config, key, tallied()):
        figures = {
            "month": month.name,
            "days": month.days,
            "bills": divider.month(month).totals(config).tolist(),
            "demand_charges": float(month.row("peak_charge").sum()),
            "import_kw": (month.rates().imported_kwh / config.slot_hours).tolist(),
            "delivered_kwh": float((month.row("discharge") + month.row("sold")).sum()),
        }
        if as_today:
            unchanged = as_today.month(month)._asdict()
            figures["today"] = {key: np.asarray(value).tolist() for key, value in unchanged.items()}
        months.append(figures)
    return [{"seed": seed} | tally.figures(0) | {"months": months}]
