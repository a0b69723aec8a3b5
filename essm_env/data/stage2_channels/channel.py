"""What a file yields before clocks, counters and units are applied."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

from essm_env.data.spelling import words
from essm_env.data.spelling.numbers import Floats
from essm_env.data.spelling.units import Unit
from essm_env.data.stage2_channels.stamps import Stamps
from essm_env.errors import InputError


@dataclass
class Channel:
    """One measured thing in one file: a column, or one label's rows of a column.

    ``labels`` tell it from the others in a long table. A channel that cannot be read holds its
    ``error``, which matters only if the channel is used. ``about`` is what else the file says of
    it, and ``title`` of its table. With a reason to be ``aside`` it is read only by name.
    """

    source: str
    name: str
    labels: tuple[str, ...]
    column: str
    unit: Unit | None
    stamps: Stamps
    values: Floats
    number: int = 0  # that of its column
    about: str = ""
    error: InputError | None = None
    notes: list[str] = field(default_factory=list)
    title: str = ""
    aside: str | None = None
    nem12: bool = False
    unit_from_title: bool = False
    untitled: bool = False  # Nothing but their order tells its table from others.

    @cached_property
    def span(self) -> tuple[int, int]:
        return int(self.stamps.wall.min()), int(self.stamps.wall.max())

    def overlaps(self, other: "Channel") -> bool:
        """Whether the two share at least half of the shorter one's time."""
        (a, b), (c, d) = self.span, other.span
        return 2 * (min(b, d) - max(a, c)) >= min(b - a, d - c)


@dataclass
class Sheet:
    """The channels of one file, or of one sheet of a workbook, and how to end a refusal of it."""

    source: str
    file: str
    sheet: str
    channels: list[Channel]
    layout_help: str = ""

    @cached_property
    def names(self) -> set[str]:
        return {words.fold(channel.name) for channel in self.channels}

    @cached_property
    def flows(self) -> dict[tuple[object, ...], list[Channel]]:
        """The channels that name a role, by what they measure and for whom, in whatever words.

        It is empty if two channels are one flow and not its rates, since either might be meant.
        """
        found: dict[tuple[object, ...], list[Channel]] = defaultdict(list)
        for channel in self.channels:
            if not channel.aside and (role := words.role(channel.name)):
                quantity = channel.unit and channel.unit.quantity
                found[role, words.owner(channel.name), quantity].append(channel)
        clear = all(len(own) == 1 or _are_rates(own) for own in found.values())
        return dict(found) if clear else {}

    def has_columns_of(self, other: "Sheet") -> bool:
        return self.names <= other.names or self.names > other.names

    def has_flows_of(self, other: "Sheet") -> bool:
        return bool(self.flows) and self.flows.keys() == other.flows.keys()


def _are_rates(channels: list[Channel]) -> bool:
    alike = len({(id(channel.stamps), channel.unit) for channel in channels}) == 1
    return alike and all(words.mentions(words.RATE_PERIOD, c.name) for c in channels)
