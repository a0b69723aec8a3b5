"""How fairly a policy shares the battery's benefit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from essm_bench.scoring.play import context_of, evaluation_options, unsettled
from essm_bench.scoring.traces import trace
from essm_bench.studies.shapley import Coalitions, shapley
from essm_env.config import Config, member
from essm_env.engine.world import episode_keys, seeded
from essm_env.errors import InputError
from essm_env.model.battery import charge_change, limits_at
from essm_env.model.demand import Billing, rates_over
from essm_env.model.grid import Exchange, bill_at
from essm_env.model.records import GRID, Floats, Records
from essm_env.observed.metrics import idle_bills

if TYPE_CHECKING:
    import pandas as pd

MOST_HOUSEHOLDS = 1000
_SLOTS_AT_ONCE = 24  # few enough for a thousand coalitions to stay in cache


def fairness(policy: Any, seed: int = 0, **options: Any) -> "pd.DataFrame":
    """A row for each household, over one episode. `attrs["jain_index"]` is that of the savings.

    | Column | Meaning |
    |---|---|
    | `solar_stored_kwh`, `bought_kwh`, `drawn_kwh` | What it gave to the battery, and took |
    | `sold_kwh` | Where the battery may sell, what it sold from it |
    | `bill`, `cost` | Its bill with any transfers, and that plus discomfort |
    | `saving` | Its cost with no battery and no shedding, less `cost` |
    | `private_cost`, `better_off_private` | Its cost under the policy `private` |
    | `shapley_bill`, `above_shapley` | Its Shapley share of the bills, and `bill` less that |

    Common things have no row, and each household has its share of their figures. The arguments are
    those of `trace`.
    """
    options = evaluation_options(options)
    config = Config(**options)
    check_size(config)
    private = trace("private", seed, **unsettled(options))
    return fairness_of(trace(policy, seed, **options), private, config, seed)


def check_size(config: Config) -> None:
    if config.n_households > MOST_HOUSEHOLDS:
        raise InputError(f"Fairness is computed for up to {MOST_HOUSEHOLDS:,} households.")


def fairness_of(
    played: "pd.DataFrame", private: "pd.DataFrame", config: Config, seed: int
) -> "pd.DataFrame":
    import pandas as pd

    config, n = member(config, context_of(config, seed)), config.n_households

    def grid(column: str, frame: "pd.DataFrame" = played) -> Floats:
        return frame[column].to_numpy().reshape(-1, n)

    supply = np.zeros(len(played) // n, GRID)
    for name in ("price", "export_price", "import_limit", "export_limit"):
        supply[name] = grid(name)[:, 0] if name in played else np.inf
    at_once, charged, idle_discomfort = (
        grid(key) if config.devices.size else 0 * grid("pv")
        for key in ("idle_device_kwh", "device_kwh", "idle_discomfort")
    )
    billing = config.billing(episode_keys([seeded(seed)])[0])
    idle_net = grid("demand_max") + at_once - grid("pv")
    alone = (idle_bills(config, idle_net, supply, billing) + idle_discomfort).sum(axis=0)
    bill = (grid("bill") + (grid("transfer") if config.has_transfer else 0)).sum(axis=0)
    cost = bill + grid("discomfort").sum(axis=0)
    private_cost = (grid("bill", private) + grid("discomfort", private)).sum(axis=0)
    served = grid("load") + charged - grid("pv")
    shares = shapley(lambda who: coalition_bills(who, served, supply, config, billing.terms), n)
    # What the policy gains beyond that rule comes from the battery, and so goes to its owners.
    shares += (bill.sum() - shares.sum()) * config.owners.battery
    columns = {
        "solar_stored_kwh": grid("solar_to_battery").sum(axis=0),
        "bought_kwh": grid("grid_to_battery").sum(axis=0),
        "drawn_kwh": grid("discharge").sum(axis=0),
        "bill": bill,
        "cost": cost,
        "saving": alone - cost,
        "private_cost": private_cost,
        "shapley_bill": shares,
        "above_shapley": bill - shares,
    }
    columns |= {"sold_kwh": grid("sold").sum(axis=0)} if config.battery.may_sell else {}
    columns |= {"unserved_kwh": grid("unserved").sum(axis=0)} if config.connected else {}
    frame = pd.DataFrame(
        {name: config.owners.by_member(values) for name, values in columns.items()},
        pd.Index(config.owners.names, name="household"),
    )
    noise = 1e-6 * frame["cost"].abs()
    frame.insert(7, "better_off_private", frame["private_cost"] < frame["cost"] - noise)
    frame.attrs["jain_index"] = jain_index(
        np.where(frame["saving"].abs() > noise, frame["saving"], 0)
    )
    return frame


def jain_index(savings: Floats) -> float:
    """1 if all save the same, and 1 / households if one saves it all. A loss counts as 0."""
    gains = np.maximum(savings, 0)
    return float(gains.sum() ** 2 / (len(gains) * (gains**2).sum())) if gains.any() else 1.0


def coalition_bills(
    members: Coalitions, net: Floats, supply: Records, config: Config, terms: Records
) -> Floats:
    """What each coalition pays for the same loads, with equal parts of battery and connection.

    It runs `self-consumption`, for which only its total surplus and deficit matter. So each
    coalition is one number a slot, and a thousand of them take a fraction of a second. Behind a
    shared meter, the battery takes and covers only what is left after neighbours have traded.
    """
    rules, who = config.rules[0], members.astype(float)
    # Every rule scales with size. So each coalition is scaled up to the whole battery and
    # connection, and its bill is scaled down again.
    part = members.mean(axis=1)
    who /= np.where(part > 0, part, 1)[:, None]
    soc, bills = np.full(len(members), config.initial_soc), np.zeros(len(members))
    demands = np.tile(config.demands, (len(members), 1))
    for first in range(0, len(net), _SLOTS_AT_ONCE):
        some = slice(first, first + _SLOTS_AT_ONCE)
        surplus, deficit = np.maximum(-net[some], 0) @ who.T, np.maximum(net[some], 0) @ who.T
        local = np.minimum(surplus, deficit) * rules["shared"]
        put, drawn = np.empty((2, *surplus.shape))
        for slot in range(len(surplus)):
            limits = limits_at(rules, soc)
            put[slot] = np.minimum(surplus[slot] - local[slot], limits.charge)
            drawn[slot] = np.minimum(deficit[slot] - local[slot], limits.draw)
            soc = soc + charge_change(rules, put[slot], drawn[slot])
        flows = Exchange(deficit - drawn, 0.0, surplus - put, 0.0)
        rates = rates_over(rules, supply[some, None], flows, Billing(terms[some, None], demands))
        bills += (bill_at(rates, flows, config.n_households) + rules["wear"] * drawn).sum(axis=0)
    return np.asarray(bills * part)
