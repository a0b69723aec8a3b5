"""A whole episode solved with perfect foresight, as one convex quadratic programme."""

import contextlib
import hashlib
import warnings
from typing import Any, NamedTuple

import numpy as np

from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.files import cache_folder, read_arrays, write_arrays
from essm_env.model.records import ACCOUNT, Floats, Records
from essm_env.scenarios.draws import draw_betas

MAX_SIZE = 500_000  # households times slots
_FORMAT_VERSION = 1
_FIRST_PREFIX_SLOTS = 48
_UNSOLVED = (
    "Clarabel could not solve the oracle's problem ({}), perhaps because the battery, loads and "
    "prices are of very different sizes. Leave the oracle out, with --no-oracle."
)


class Optimum(NamedTuple):
    cost: float
    exact: bool  # If not, no policy costs less, but perhaps none costs this little.
    shed: Floats  # (slots, households)
    change: Floats  # (slots,): of the state of charge
    solar: Floats  # (slots,): the most that is worth storing


class Episode(NamedTuple):
    homes: Records  # (slots, households)
    grid: Records  # (slots,)
    betas: Floats


def episode_of(config: Config, key: int) -> Episode:
    keys = np.array([key], np.uint64)
    window = config.inputs(keys, 0, config.episode_slots)
    accounts = np.zeros((1, config.n_households), ACCOUNT)
    draw_betas(keys, config.preferences, accounts)
    return Episode(window.homes[:, 0], window.grid[:, 0], accounts["beta"][0])


def too_large(config: Config) -> str | None:
    size = config.n_households * config.episode_slots
    if size <= MAX_SIZE:
        return None
    return f"The oracle solves up to {MAX_SIZE:,} households times slots, and this has {size:,}."


def optimum(config: Config, episode: Episode) -> Optimum:
    """The optimum, from the user's cache if the same inputs were solved before."""
    rules = config.rules.copy()
    rules[["allocation", "value_actions", "saving_reward"]] = 0
    inputs = (rules, np.array(config.initial_soc), *episode)
    digest = hashlib.sha256(b"".join(array.tobytes() for array in inputs)).hexdigest()
    path = cache_folder() / f"oracle-{_FORMAT_VERSION}" / f"{digest[:32]}.npz"
    with contextlib.suppress(InputError):  # A missing or damaged entry is solved again.
        header, arrays = read_arrays(path, _FORMAT_VERSION)
        return Optimum(header["cost"], header["exact"], **arrays)
    best = solve(config, episode)
    header = {"format_version": _FORMAT_VERSION, "cost": best.cost, "exact": best.exact}
    with contextlib.suppress(InputError):  # The cache only saves time, so it may be read-only.
        write_arrays(path, header, {"shed": best.shed, "change": best.change, "solar": best.solar})
    return best


def solve(config: Config, episode: Episode) -> Optimum:
    # The allowance binds early in an episode if at all, and its chain of constraints is slow. So
    # hold it over a prefix, and over everything only if the answer breaks it later.
    slots = len(episode.grid)
    flexible = episode.homes["demand_max"] - episode.homes["demand_min"]
    per_kwh = np.divide(1, flexible, out=np.zeros_like(flexible), where=flexible > 1e-9)
    if not config.rules[0]["enforce_qos"]:
        return _solve(config, episode, per_kwh, 0)
    best = _solve(config, episode, per_kwh, min(_FIRST_PREFIX_SLOTS, slots))
    if (np.cumsum(best.shed * per_kwh - episode.betas, axis=0) > 1e-5).any():
        return _solve(config, episode, per_kwh, slots)
    return best


def _solve(config: Config, episode: Episode, per_kwh: Floats, prefix: int) -> Optimum:
    import cvxpy as cp

    rules, (homes, grid, betas) = config.rules[0], episode
    slots, n = homes.shape
    # Energies in a household's typical load and money in its typical cost keep the solver accurate.
    kwh, per_money = config.typical.load_kw * config.slot_hours, 1 / config.typical.price
    price, export = grid["price"] * per_money, grid["export_price"] * per_money
    flexible = (homes["demand_max"] - homes["demand_min"]) / kwh
    net = (homes["demand_max"] - homes["pv"]) / kwh
    stiffness = homes["alpha"] / config.slot_hours * kwh * per_money
    exact = bool((price >= 0).all() and (export == 0).all())

    fraction, crossing = cp.Variable((slots, n), bounds=[0, 1]), (net > 0) & (net < flexible)
    solar, buy, draw = (cp.Variable(slots, nonneg=True) for _ in range(3))
    soc = cp.Variable(slots + 1)
    shed = cp.multiply(flexible, fraction)
    # Most households stay on one side of (2) and (3) whatever they shed. The others' deficit is
    # relaxed to the convex hull of max(net - shed, 0), which is exact when a kWh bought is worth
    # no less than a kWh spared, and a kWh spilled is worth nothing.
    deficit = cp.sum(cp.multiply(net >= flexible, net - shed), axis=1)
    constraints: list[Any] = []
    if crossing.any():
        from scipy.sparse import csr_array

        rows, columns = np.nonzero(crossing)
        short, part = cp.Variable(len(rows), nonneg=True), fraction[rows, columns]
        constraints += [
            short >= net[crossing] - cp.multiply(flexible[crossing], part),
            short <= cp.multiply(net[crossing], 1 - part),
        ]
        by_slot = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (slots, len(rows)))
        deficit = deficit + by_slot @ short
    surplus = deficit - cp.sum(net - shed, axis=1)
    put, taken = rules["eta_charge"] * (solar + buy), rules["eta_discharge"] * draw
    constraints += [
        solar <= surplus,
        draw <= deficit,
        solar + buy <= rules["charge_max"] / kwh,
        draw <= rules["discharge_max"] / kwh,
        soc[0] == config.initial_soc / kwh,
        soc[1:] == soc[:-1] + put - taken,
        soc[:-1] + put <= rules["soc_max"] / kwh,
        soc[:-1] - taken >= rules["soc_min"] / kwh,
    ]
    if prefix:
        allowed = np.outer(np.arange(1, prefix + 1), betas)
        constraints.append(cp.cumsum(fraction[:prefix], axis=0) <= allowed)
    else:
        constraints.append(cp.sum(fraction, axis=0) <= slots * betas)
    bill = price @ (deficit - draw + buy) - export @ (surplus - solar)
    wear = rules["wear"] * per_money * cp.sum(draw)
    discomfort = cp.sum(cp.multiply(stiffness * flexible**2, cp.square(fraction)))
    problem = cp.Problem(cp.Minimize(bill + wear + discomfort), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The status is checked below.
        with contextlib.suppress(cp.SolverError):
            problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, max_threads=1)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise InputError(_UNSOLVED.format(problem.status))
    return Optimum(
        float(problem.value * kwh / per_money),
        exact,
        np.clip(fraction.value, 0, 1) * flexible * kwh,
        np.diff(soc.value) * kwh,
        solar.value * kwh,
    )
