"""Finding the scenario that a name, a file or a folder stands for."""

import functools
import os
from collections.abc import Callable
from pathlib import Path

from essm_env.errors import InputError, suggest
from essm_env.scenarios import day_ahead, estate, fontana, load_shedding, paper, street, volatile
from essm_env.scenarios.citylearn import citylearn_scenario
from essm_env.scenarios.scenario import Scenario

_NAMED: dict[str, Callable[[], Scenario]] = {
    "paper": functools.cache(paper.scenario),  # One object, so that what is tuned for it is reused.
    "fontana": fontana.scenario,
    "volatile": functools.cache(volatile.scenario),
    "day-ahead": day_ahead.scenario,
    "load-shedding": functools.cache(load_shedding.scenario),
    "street": street.scenario,
    "estate": estate.scenario,
}


def load_scenario(scenario: str | os.PathLike[str] | Scenario) -> Scenario:
    """The scenario for a name, a TOML file or a CityLearn data set's folder."""
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario must be a name, a path or a Scenario, not {scenario!r}.")
    if isinstance(scenario, str) and scenario in _NAMED:
        return _NAMED[scenario]()
    path = Path(scenario)
    if os.path.isdir(path):
        return citylearn_scenario(path)
    if os.path.exists(path) or path.suffix.lower() == ".toml":
        from essm_env.data.stage4_community.load import load_file  # It brings pandas and pydantic.

        return load_file(path)
    raise InputError(
        f"Unknown scenario {str(scenario)!r}, and no file has that name.{suggest(scenario, _NAMED)}"
    )
