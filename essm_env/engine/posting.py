"""Asking a market's coordinator what it posts. The kernel itself posts the paper's value."""

from typing import Any

from essm_env.engine.users_rules import UsersCoordinator, as_numbers
from essm_env.errors import InputError
from essm_env.model.records import Floats, Records
from essm_env.observed.bounds import most_posted
from essm_env.options import rule_name

_POSTED = ("posted_value", "charge_quota", "draw_quota")


class Posting:
    """Another coordinator, for a batch of communities. It gives a value, and perhaps two quotas."""

    def __init__(self, world: Any) -> None:
        """One of our own controllers may warm up on the history of `world`, a `World`."""
        config, layout = world.config, world.layout
        coordinator = config.options.coordinator
        ours = hasattr(coordinator, "attach")
        self._ask: Any = (
            coordinator.attach(world) if ours else UsersCoordinator(coordinator, world.size, _read)
        )
        self._name, self._most = rule_name(coordinator), most_posted(config)
        self._place, self._scale = layout.place("posted_value"), layout.scales["price"].item()

    def post(self, obs: Floats, stores: Records, due: Any, starting: bool) -> None:
        """Write what it posts for the communities `due` into their stores and observations."""
        obs[due, self._place] = 0
        posted = self._ask(obs, due, starting)
        check_posted(self._name, posted[0], self._most)
        for name, values in zip(_POSTED, posted, strict=False):
            stores[name][due] = values
        obs[due, self._place] = posted[0] * self._scale


def _read(who: str, value: Any) -> tuple[Floats]:
    return (as_numbers(who, value, ()),)


def check_posted(coordinator: str, prices: Floats, most: float) -> None:
    if (abs(prices) > most).any():
        raise PostedTooMuchError(
            f"The coordinator {coordinator!r} posted {abs(prices).max():.4g} a kWh, and the limit "
            f"here is {most:.4g}."
        )


class PostedTooMuchError(InputError):
    """The episode cannot go on, since no observation could show the value."""
