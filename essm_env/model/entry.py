"""What an entry of an action, an observation or `info` is. `entries.py` is the table of them."""

from collections import namedtuple
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from essm_env.model import features as having

# Whose an entry is. A household observes what is BROADCAST and its OWN. The single agent observes
# those of every household, and the CENTRAL ones too.
BROADCAST, CENTRAL, OWN = "broadcast", "central", "own"


class Entry(NamedTuple):
    """One number.

    Attributes:
        name: `{}` in it stands for each of several hours, slots, windows or charges.
        whose: BROADCAST, CENTRAL or OWN.
        scale: The observation is the quantity times this field of the layout's `scales`.
        bounds: The range that holds it, by its name in `observed/bounds.py`.
        feature: What brings it, if it is not always there.
        meaning: Its line in the manual's reference, which defines the units. K stands for `{}`.
    """

    name: str
    whose: str = OWN
    scale: str | None = None
    bounds: str = "fraction"
    feature: str | None = None
    meaning: str = ""


def present(entries: Iterable[Entry], features: Collection[str]) -> list[Entry]:
    return [entry for entry in entries if entry.feature is None or entry.feature in features]


def named(entries: Iterable[Entry], plugs: Sequence[str], devices: Sequence[str]) -> list[Entry]:
    """`entries`, with each of a car once for every plug, and each of a device for every device."""
    spelt = dict.fromkeys((having.CARS, having.FEEDING_CARS), ("car", plugs))
    spelt[having.DEVICES] = "NAME", devices
    found = []
    for entry in entries:
        word, names = spelt.get(entry.feature or "", (entry.name, [entry.name]))
        found += [entry._replace(name=entry.name.replace(word, name)) for name in names]
    return found


def numbered(name: str, names: Iterable[str], kind: type = int) -> Any:
    """Each name's place, as a named tuple. A kernel takes those as constants, and no dict."""
    places = namedtuple(name, names)  # type: ignore[misc]
    return places._make(map(kind, range(len(places._fields))))
