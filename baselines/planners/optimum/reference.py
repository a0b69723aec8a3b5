"""The same problem as one convex quadratic programme, for Clarabel: slow, and independent."""

import contextlib
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.planners.optimum.problem import Episode, Flows, Optimum, bills, closes, one_way
from essm_env.config import Config
from essm_env.errors import InputError
from essm_env.model.records import Floats

_CLOSE = 1.5  # shed fractions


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
    imported, exported = deficit - draw + buy, surplus - solar
    bill = price @ imported
    if len(cut := np.flatnonzero(np.isfinite(grid["import_limit"]))):
        unserved = cp.pos(imported[cut] - grid["import_limit"][cut] / kwh)
        bill += (rules["lost_load_price"] * per_money - price[cut]) @ unserved
    if len(cut := np.flatnonzero(np.isfinite(grid["export_limit"]))):
        bill += export[cut] @ cp.pos(exported[cut] - grid["export_limit"][cut] / kwh)
    bill -= export @ exported
    wear = rules["wear"] * per_money * cp.sum(draw)
    discomfort = cp.sum(cp.multiply(stiffness * flexible**2, cp.square(fraction)))
    problem = cp.Problem(cp.Minimize(bill + wear + discomfort), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The status is checked below.
        with contextlib.suppress(cp.SolverError):
            # Clarabel's own choice is five times as slow at 30 households, but better at 100.
            method = "qdldl" if n <= 50 else "auto"
            problem.solve(cp.CLARABEL, canon_backend="SCIPY", direct_solve_method=method)
    if problem.status != cp.OPTIMAL:
        raise InputError(f"Clarabel could not solve the oracle's problem ({problem.status}).")
    flows = Flows(*(np.clip(flow.value * kwh, 0, None) for flow in (solar, buy, draw)))
    sheds = np.clip(fraction.value, 0, 1) * flexible * kwh
    return _played(config, episode, float(problem.value * kwh / per_money), sheds, flows)


def _played(config: Config, episode: Episode, lower: float, shed: Floats, flows: Flows) -> Optimum:
    """The hull may have counted on a deficit and a surplus that the homes do not have."""
    homes, grid = episode.homes, episode.grid
    net = homes["demand_max"] - shed - homes["pv"]
    deficit, surplus = net.clip(0).sum(axis=1), (-net).clip(0).sum(axis=1)
    solar = np.minimum(flows.solar, surplus)
    solar, buy, draw = one_way(config, Flows(solar, flows.buy + flows.solar - solar, flows.draw), 0)
    rules, soc = config.rules[0], episode.start_soc
    for t, limit in enumerate(grid["import_limit"]):
        room = max(rules["soc_max"] - soc, 0) / rules["eta_charge"]
        draw[t] = min(draw[t], deficit[t], max(soc - rules["soc_min"], 0) / rules["eta_discharge"])
        solar[t] = min(solar[t], room)
        buy[t] = min(buy[t], room - solar[t], max(limit - deficit[t], 0))
        soc += rules["eta_charge"] * (solar[t] + buy[t]) - rules["eta_discharge"] * draw[t]
    flows = Flows(solar, buy, draw)
    upper = bills(config, grid, deficit, surplus, flows)
    upper += (homes["alpha"] * shed**2).sum() / config.slot_hours
    exact = episode.is_convex() and closes(config, lower, upper)
    return Optimum(lower, float(upper), exact, shed, flows)
