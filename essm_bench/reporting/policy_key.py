"""What each built-in policy is, in a few words, for the key under a table and for the manual."""

from collections.abc import Iterable

GROUPS = {
    "The ones to use": {
        "planner": "plans on several futures, in any community and with no training",
        "gradient": "a policy that was learned through the model's gradients",
        "gradient-marl": "cooperating households, trained through the model's gradients",
        "fitted": "a value of stored energy that was learned for this scenario",
        "pretrained": "a value of stored energy that was learned for any community",
        "follow": "households that keep to what a coordinator posts",
        "learned": "one agent, trained by PPO",
        "learned-marl": "cooperating households, trained by PPO",
        "oracle": "knows the whole future, and so reaches the optimum",
    },
    "The paper's": {
        "credit": "the paper's controller, which rations by credits",
        "proportional": "the paper's controller, rationing in proportion to requests",
        "credit-literal": "the paper's controller, in which unused rations are lost",
        "central": "the paper's objective, solved for all households at once",
        "private": "the paper's controller, with a private battery for each home",
        "tuned": "the paper's controller, with its two constants tuned",
        "greedy": "minimises each slot's cost, and buys off-peak",
        "greedy-no-shed": "greedy, but it serves all load",
    },
    "Simple references": {
        "no-battery": "serves all load, and leaves the battery unused",
        "shed-only": "sheds load where the price justifies it, with no battery",
        "self-consumption": "stores spare solar and covers deficits, like a home battery",
        "cheapest-hours": "self-consumption, with cars charged in their cheapest hours",
        "levels": "the action mode levels with every output at 0, before any training",
        "random": "takes random actions",
    },
    "Earlier planners, which are kept": {
        "mpc": "model-predictive control, with past days as its forecasts",
        "mpc-lp": "textbook model-predictive control, on the mean day",
    },
}
WHAT_IT_IS = {name: words for group in GROUPS.values() for name, words in group.items()}


def key(names: Iterable[str]) -> list[str]:
    """A line for each of these that is the name of a built-in policy."""
    known = [name for name in names if name in WHAT_IT_IS]
    width = max(map(len, known), default=0)
    return [f"{name + ':':<{width + 1}} {WHAT_IT_IS[name]}" for name in known]
