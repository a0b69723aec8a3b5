"""The paper's controller, Algorithm 1, and its variants. A stored kWh is worth -K / V."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from baselines.answer import answer, requested
from baselines.declarations import ANSWERING_A_VALUE, WITHIN_A_SLOT, Plays
from baselines.planners.dispatch import dispatch_flows
from baselines.policy import Policy
from essm_env.config import Config
from essm_env.errors import InputError, check_choice, check_number
from essm_env.model import features as having
from essm_env.model.battery import charge_change, charge_gained, charge_lost, limits_at, usable_kwh
from essm_env.model.line import theta_of
from essm_env.model.records import ALLOCATIONS, Floats

NO_POSITIVE_V = (
    "The paper's formula gives no positive V, its controller's weight on cost, for a flat tariff "
    "or a battery this fast. V is the usable capacity over the highest price instead."
)


class Bound(NamedTuple):
    """The paper's bound B / V (equation 25): money a slot above the optimum."""

    printed: float
    corrected: float


def paper_bound(config: Config, betas: Floats, V: float) -> Bound:
    rules = config.rules[0]
    charge, draw = rules["charge_max"], rules["discharge_max"]
    printed = max(charge, draw) ** 2 + 1 + betas.max() ** 2
    # The store moves by the flows times their efficiencies, and every household has a queue.
    moved = max(charge_gained(rules, charge), charge_lost(rules, draw))
    return Bound(float(printed / 2 / V), float((moved**2 + (1 + betas**2).sum()) / 2 / V))


class _Lyapunov(Policy):
    plays = ANSWERING_A_VALUE

    def __init__(self, env: Any, *, V: float | None = None, theta: float | str = "printed") -> None:
        super().__init__(env)
        rules, typical = self._rules[0], self._config.typical
        if V is None:
            V = self._default_v()
        if check_number("V", V) <= 0:
            raise InputError(f"V must be above 0, not {V}.")
        if isinstance(theta, str):
            check_choice("theta", theta, ("printed", "proof"))
            top = typical.price_max / (rules["eta_charge"] if theta == "proof" else 1)
            theta = float(theta_of(rules, V, top))
        self.V, self.theta = float(V), check_number("theta", theta)

    def post(self, obs: Floats) -> Floats:
        """As the market's coordinator: (batch, 1), the value."""
        return np.asarray((self.theta - self._look(obs, self._everyone).stores["soc"]) / self.V)[
            :, None
        ]

    def _default_v(self) -> float:
        if self._config.v_max is None and usable_kwh(self._rules[0]) > 0:
            warnings.warn(
                f"{NO_POSITIVE_V} The paper's bound then does not hold.",
                stacklevel=1,  # One place, so Python says it once.
            )
        return self._config.default_v


class Credit(_Lyapunov):
    """Algorithm 1: households solve locally, are rationed, and those who were cut solve again.

    Args:
        V: The weight of cost against drift; the largest that the paper allows if not given.
        theta: The queue's offset in kWh, "printed" for equation 22, or "proof" for Appendix C's.
        allocation: The rule that the controller rations by; the environment's if not given.
    """

    _second_round = True

    def __init__(
        self,
        env: Any,
        *,
        V: float | None = None,
        theta: float | str = "printed",
        allocation: str | None = None,
    ) -> None:
        super().__init__(env, V=V, theta=theta)
        if allocation is not None:
            check_choice("allocation", allocation, ALLOCATIONS)
            self._rules["allocation"] = ALLOCATIONS.index(allocation)

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view = self._look(obs, members)
        weights = np.empty(len(obs))
        weights[:] = 1 / self.V
        values = (self.theta - view.stores["soc"]) * weights
        rationed = self._second_round and len(members) == self._config.n_households
        return answer(view, values[:, None], weights, rationed)


class Central(_Lyapunov):
    """The paper's objective for a slot, solved whole by a coordinator who is told everything."""

    plays = Plays(WITHIN_A_SLOT, blind_to=(having.BALANCES, having.PEAK_CHARGE, *having.STORES))

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view = self._look(obs, members)
        return dispatch_flows(view, (self.theta - view.stores["soc"]) / self.V, 1 / self.V)


class Private(_Lyapunov):
    """A battery each, sized by net load as in Section V, and run by the same controller.

    The batteries are slices of the shared one, so together their flows always fit it.
    """

    def __init__(self, env: Any, *, V: float | None = None, theta: float | str = "printed") -> None:
        super().__init__(env, V=V, theta=theta)
        net = np.resize(self._config.typical.net_load_kw, self._config.n_households)
        # The paper's rule would give a net exporter a negative battery.
        sizes = net if (net > 0).all() else np.ones(len(net))
        self._shares = sizes / sizes.sum()

    def _act(self, obs: Floats, members: list[int]) -> Floats:
        view, rules, share = self._look(obs, members), self._rules[0], self._shares[members]
        # Each one's charge, scaled up to a battery of the shared one's size.
        soc = self._memory(obs, members, lambda: np.tile(view.stores["soc"], (len(members), 1)).T)
        starting = view.stores["slot"] == 0
        soc[starting] = view.stores["soc"][starting, None]
        charge, draw = limits_at(rules, soc)
        each = view._replace(
            grid=np.repeat(view.grid, len(members)),
            homes=view.homes.reshape(-1, 1),
            accounts=view.accounts.reshape(-1, 1),
            devices=view.devices.swapaxes(1, 2)
            .reshape(view.homes.size, view.devices.shape[1], 1)
            .copy(),
            limits=np.stack([charge * share, draw * share], axis=-1).reshape(-1, 2),
            work=np.zeros((len(view.work), 1)),
        )
        # V and theta shrink with the battery, so the value depends on its fullness alone.
        values = np.ascontiguousarray((self.theta - soc) / self.V).reshape(-1, 1)
        actions = answer(each, values, np.tile(1 / (self.V * share), len(obs)), rationed=False)
        actions = actions.reshape(len(obs), -1)
        flows = requested(view, actions, cut=True)  # What is cut never reaches its battery.
        soc += charge_change(rules, flows.solar + flows.buy, flows.draw + flows.sell) / share
        return actions
