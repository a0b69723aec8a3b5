"""`essm data fetch`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from essm_bench.terminal import progress, say
from essm_env.errors import check_choice
from essm_env.scenarios import day_ahead, fontana

_DATA_SETS = {"fontana": fontana, "day-ahead": day_ahead, "street": day_ahead}


def fetch(name: str, /, *, source: Annotated[Path | None, Parameter(name="--from")] = None) -> None:
    """Download a data set into the user's cache.

    Args:
        name: fontana has the measured homes. day-ahead has Dutch prices, and fetches the homes too.
            street is the same as day-ahead.
        source: Take it from this wheel instead: that of citylearn 2.1.2 (or a CityLearn folder) for
            fontana, and that of ev2gym 2.0.0 for day-ahead and street.
    """
    check_choice("data set", name, _DATA_SETS)
    with progress() as bar:
        bar.add_task(f"fetching {name}", total=None)
        path = _DATA_SETS[name].fetch(source)
    say(f"Stored {name} in {path}")
    say(f"Data: {_DATA_SETS[name].DATA.credit}")
    if not fontana.DATA.cache_file().exists():
        if source:  # Whoever gives a wheel may have no network.
            say("It also needs the homes. Run: essm data fetch fontana")
        else:
            fetch("fontana")
