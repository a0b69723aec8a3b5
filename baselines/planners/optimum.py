"""A whole episode solved with perfect foresight, as one convex quadratic programme."""

import contextlib
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.files import cache_folder, code_digest, digest, read_arrays, write_arrays
from essm_env.model.records import Floats, Records
from essm_env.world import World

MAX_SIZE = 120_000  # households times slots
_FORMAT_VERSION = 1
_CLOSE = 1.5  # shed fractions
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
    start_soc: float


def episode_of(world: World, k: int) -> Episode:
    window, betas = world.inputs(k, 0, world.config.episode_slots), world.state.accounts["beta"][k]
    return Episode(window.homes[:, 0], window.grid[:, 0], betas.copy(), world.start_soc[k])


def too_large(config: Config) -> str | None:
    size = config.n_households * config.episode_slots
    if size <= MAX_SIZE:
        return None
    return f"The oracle solves up to {MAX_SIZE:,} households times slots, and this has {size:,}."


def optimum(config: Config, episode: Episode) -> Optimum:
    """The optimum, from the user's cache if the same inputs were solved before."""
    rules = config.rules.copy()
    rules[["allocation", "settlement", "value_actions", "saving_reward"]] = 0
    name = digest(np.asarray(part).tobytes() for part in (rules, *episode))
    path = cache_folder() / f"oracle-{code_digest()}" / f"{name}.npz"
    with contextlib.suppress(InputError):  # A missing or damaged entry is solved again.
        header, arrays = read_arrays(path, _FORMAT_VERSION)
        return Optimum(header["cost"], header["exact"], **arrays)
    best = solve(config, episode)
    header = {"format_version": _FORMAT_VERSION, "cost": best.cost, "exact": best.exact}
    with contextlib.suppress(InputError):  # The cache only saves time, so it may be read-only.
        write_arrays(path, header, {"shed": best.shed, "change": best.change, "solar": best.solar})
    return best


def solve(config: Config, episode: Episode) -> Optimum:
    # Holding (6) at every slot is slow, and for many households it never binds. So hold it at some,
    # and add those where the answer comes close to breaking it, until it breaks it nowhere.
    flexible = episode.homes["demand_max"] - episode.homes["demand_min"]
    per_kwh = np.divide(1, flexible, out=np.zeros_like(flexible), where=flexible > 1e-9)
    enforced, held = config.rules[0]["enforce_qos"], np.zeros(flexible.shape, bool)
    held[-1] = True
    if enforced:
        held[: config.slots_a_day] = held[:: 7 * config.slots_a_day] = True
    while True:
        best = _solve(config, episode, held)
        unspent = np.cumsum(episode.betas - best.shed * per_kwh, axis=0)
        if not enforced or not (unspent[~held] < -1e-5).any():
            return best
        held |= unspent < _CLOSE


def _allowance(fraction: Any, betas: Floats, held: NDArray[np.bool_]) -> list[Any]:
    """Constraint (6) over the prefixes that end where `held`, chained so that it stays sparse."""
    import cvxpy as cp
    from scipy.sparse import csr_array, diags_array

    ends = held.T.ravel()  # Household by household; each one's last slot is held.
    stretch: NDArray[np.int64] = np.cumsum(ends) - ends
    sums = csr_array((np.ones(len(ends)), (stretch, np.arange(len(ends)))))
    unspent = cp.Variable(stretch[-1] + 1, nonneg=True)
    carried = diags_array(
        1.0 * (np.diff(np.nonzero(held.T)[0]) == 0), offsets=-1, shape=(unspent.size,) * 2
    )
    gained = sums @ (betas.repeat(len(held)) - cp.vec(fraction, order="F"))
    return [unspent == carried @ unspent + gained]


def _solve(config: Config, episode: Episode, held: NDArray[np.bool_]) -> Optimum:
    import cvxpy as cp

    rules, (homes, grid, betas, start_soc) = config.rules[0], episode
    slots, n = homes.shape
    # Energies in a household's typical load and money in its typical cost keep the solver accurate.
    kwh, per_money = config.typical_slot_kwh, 1 / config.typical.price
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
        soc[0] == start_soc / kwh,
        soc[1:] == soc[:-1] + put - taken,
        soc[:-1] + put <= rules["soc_max"] / kwh,
        soc[:-1] - taken >= rules["soc_min"] / kwh,
    ]
    constraints += _allowance(fraction, betas, held)
    bill = price @ (deficit - draw + buy) - export @ (surplus - solar)
    wear = rules["wear"] * per_money * cp.sum(draw)
    discomfort = cp.sum(cp.multiply(stiffness * flexible**2, cp.square(fraction)))
    problem = cp.Problem(cp.Minimize(bill + wear + discomfort), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The status is checked below.
        with contextlib.suppress(cp.SolverError):
            # Clarabel's own choice is five times as slow at 30 households, but better at 100.
            method = "qdldl" if n <= 50 else "auto"
            problem.solve(cp.CLARABEL, canon_backend="SCIPY", direct_solve_method=method)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise InputError(_UNSOLVED.format(problem.status))
    return Optimum(
        float(problem.value * kwh / per_money),
        exact and problem.status == cp.OPTIMAL,
        np.clip(fraction.value, 0, 1) * flexible * kwh,
        np.diff(soc.value) * kwh,
        solar.value * kwh,
    )
