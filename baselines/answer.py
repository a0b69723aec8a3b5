"""Households answering the value of a stored kWh, as `flows` actions."""

import numpy as np

from baselines.policy import View
from essm_env.model.coordinator import answer_grants, plan_in, ration, request
from essm_env.model.jit import kernel
from essm_env.model.records import USERS_RULE, Community, Floats, Limits
from essm_env.model.slot import read_flows, write_flows


def answer(view: View, values: Floats, queue_weights: Floats | None, rationed: bool) -> Floats:
    """Each household's best response, and if `rationed` its second one within its grant.

    Args:
        view: Its `rules` name the allocation, and its `limits` are shared out.
        values: (batch, households), or (batch, 1) for one value for all.
        queue_weights: 1 / V for each of the batch, or None to leave the QoS queue out.
        rationed: False where other households act too, whose requests are not known.
    """
    batch, households = view.homes.shape
    actions = np.empty((batch, 3 * households), np.float32)
    weights = np.zeros(batch) if queue_weights is None else queue_weights
    rationed &= view.rules["allocation"][0] != USERS_RULE  # Only the environment can call that.
    _answer(view, values, weights, bool(rationed), actions)
    return actions


@kernel
def _answer(view: View, values: Floats, weights: Floats, rationed: bool, actions: Floats) -> None:
    plan, named = plan_in(view.work), view.work[-1]
    for k in range(len(actions)):
        community = Community(view.rules[0], view.grid[k], view.homes[k], view.accounts[k])
        limits = Limits(view.limits[k, 0], view.limits[k, 1])
        for i in range(len(named)):
            named[i] = values[k, min(i, values.shape[1] - 1)]
        request(community, named, weights[k], limits, plan)
        if rationed:
            ration(plan, limits, community.accounts, community.rules.allocation)
            answer_grants(community, named, weights[k], plan)
        write_flows(community, plan, actions[k])


def requested(view: View, actions: Floats) -> Floats:
    """The rows solar, purchase and draw, each (batch, households), that `actions` ask for."""
    flows = np.empty((3, *view.homes.shape))
    _requested(view, actions, flows)
    return flows


@kernel
def _requested(view: View, actions: Floats, flows: Floats) -> None:
    plan = plan_in(view.work)
    for k in range(len(actions)):
        community = Community(view.rules[0], view.grid[k], view.homes[k], view.accounts[k])
        read_flows(community, actions[k], plan)
        for i in range(len(plan.shed)):
            flows[0, k, i], flows[1, k, i], flows[2, k, i] = (
                plan.solar[i],
                plan.buy[i],
                plan.draw[i],
            )
