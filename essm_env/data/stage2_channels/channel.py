"""What a file yields before clocks, counters and units are applied."""

from dataclasses import dataclass, field

from essm_env.data.spelling.numbers import Floats
from essm_env.data.spelling.units import Unit
from essm_env.data.stage2_channels.stamps import Stamps
from essm_env.errors import InputError


@dataclass
class Channel:
    """One measured thing in one file: a column, or one label's rows of a column.

    ``labels`` tell it from the others in a long table. A channel that cannot be read holds the
    error in place of values, because it matters only if the channel is used. ``about`` is what
    else the file says of it, and ``title`` of its table. With a reason to be ``aside`` it is read
    only by name.
    """

    source: str
    name: str
    labels: tuple[str, ...]
    column: str
    unit: Unit | None
    stamps: Stamps
    values: Floats | InputError
    notes: list[str] = field(default_factory=list)
    about: str = ""
    title: str = ""
    aside: str | None = None
    never_a_counter: bool = False


@dataclass
class Sheet:
    """The channels of one file, or of one sheet of a workbook."""

    source: str
    file: str
    sheet: str | None
    channels: list[Channel]
