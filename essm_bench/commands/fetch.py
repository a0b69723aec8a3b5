"""`essm data fetch`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from essm_bench.terminal import progress, say
from essm_env.errors import check_choice
from essm_env.scenarios import fontana


def fetch(name: str, /, *, source: Annotated[Path | None, Parameter(name="--from")] = None) -> None:
    """Download a data set into the user's cache.

    Args:
        name: fontana.
        source: Take it from this wheel of citylearn 2.1.2, or this CityLearn folder, instead.
    """
    check_choice("data set", name, ["fontana"])
    with progress() as bar:
        bar.add_task(f"fetching {name}", total=None)
        path = fontana.fetch(source)
    say(f"Stored {name} in {path}")
    say(
        "Data: the CityLearn Challenge 2022 (Nweye, Sankaranarayanan, Nagy; doi:10.18738/T8/0YLJ6Q)"
    )
