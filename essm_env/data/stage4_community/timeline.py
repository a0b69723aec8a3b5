"""The slots of a scenario file: its clock, the period that all series cover, and the splits."""

from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from essm_env.data.notes import Note
from essm_env.data.spelling.numbers import Floats, Ints
from essm_env.data.stage3_series.zones import parse_zone, show, to_datetime, to_seconds, utc_offsets
from essm_env.data.stage4_community.schema import ScenarioSpec, SplitsSpec
from essm_env.data.stage4_community.sources import Term
from essm_env.errors import InputError
from essm_env.scenarios.arrays import default_splits
from essm_env.scenarios.dates import Dates
from essm_env.scenarios.measured import MAX_VALUES


@dataclass
class Timeline:
    """``count`` slots of ``slot`` seconds from ``start``, and notes on what was mended in them."""

    start: int
    slot: int
    count: int
    zone: tzinfo | None
    max_gap_hours: float
    splits: SplitsSpec | None
    holidays: tuple[str, ...] = ()
    by_months: bool = False  # Whether the usual splits are whole months.
    notes: list[Note] = field(default_factory=list)

    @property
    def end(self) -> int:
        return self.start + self.slot * self.count

    def instants(self) -> Ints:
        return self.start + self.slot * np.arange(self.count)

    @cached_property
    def local_seconds(self) -> Ints:
        """Each slot's start on the local clock."""
        return self.instants() + utc_offsets(self.instants(), self.zone)

    @property
    def dates(self) -> Dates:
        return Dates(self.local_seconds // 60, self.zone)

    def show(self, seconds: int) -> str:
        return show(seconds, self.zone)

    def note(self, *notes: str, about: str = "") -> None:
        self.notes += [(about, note) for note in notes]

    def add_up(self, terms: list[Term]) -> Floats:
        """The terms' sum in each slot. Short gaps are filled and noted; long ones are refused."""
        total = np.zeros(self.count)
        for term in terms:
            gaps = term.series.gaps_in(self.start, self.end)
            longest = max(gaps, key=lambda gap: gap.hours, default=None)
            if longest and longest.hours > self.max_gap_hours:
                raise InputError(
                    f"{longest.where}: {term.series.name!r} has no readings for the "
                    f"{longest.hours:,.4g} hours from {self.show(longest.start)}. Fill it with "
                    f"max_gap_hours = {np.ceil(longest.hours):.0f}, or avoid it with start or end."
                )
            self.note(*term.series.notes, about=term.label)
            if longest:
                filled = f"{len(gaps):,} gap(s) of {sum(gap.hours for gap in gaps):,.4g} hours"
                note = f"essm filled {filled} in all. The longest ends at {longest.where}."
                self.note(note, about=term.label)
            values = term.series.on_slots(self.start, self.slot, self.count, self.labels)
            total += term.scale * values
        return total

    @cached_property
    def labels(self) -> NDArray[np.str_]:
        """Each slot's split. Training takes what is left unless it has periods of its own."""
        if (splits := self.splits) is None:
            return default_splits(self.dates, self.slot // 60, self.by_months)
        instants = self.instants()
        labels = np.full(self.count, "", dtype="U10")
        for name in ("test", "validation", "train"):
            for period in getattr(splits, name) or []:
                start = to_seconds(period.start, self.zone) if period.start else self.start
                end = to_seconds(period.end, self.zone) if period.end else self.end
                inside = (instants >= start) & (instants < end)
                if not inside.any():
                    raise InputError(
                        f"splits.{name}: a period has no slots; the data runs from "
                        f"{self.show(self.start)} to {self.show(self.end)}."
                    )
                if (taken := inside & (labels != "") & (labels != name)).any():
                    raise InputError(
                        f"splits.{name} overlaps splits.{labels[taken][0]} from "
                        f"{self.show(instants[taken][0])}."
                    )
                labels[inside] = name
        if splits.train is None:
            labels[labels == ""] = "train"
        return labels


def check_size(households: int, slots: int) -> None:
    if households * slots > MAX_VALUES:
        raise InputError(
            f"{households:,} households times {slots:,} slots is above the limit of "
            f"{MAX_VALUES:,}. Use a longer slot_minutes, or a shorter time from start to end."
        )


def clock_of(spec: ScenarioSpec, terms: list[Term]) -> Timeline:
    """The scenario's zone and length of a slot, with no slots yet."""
    zone = parse_zone(spec.timezone) if spec.timezone else _common_zone(terms)
    return Timeline(0, spec.slot_minutes * 60, 0, zone, spec.max_gap_hours, spec.splits)


def plan_timeline(spec: ScenarioSpec, terms: list[Term]) -> Timeline:
    """The whole slots that every series covers, between the file's ``start`` and ``end``."""
    zone = clock_of(spec, terms).zone
    latest = max(terms, key=lambda term: term.series.start)
    earliest = min(terms, key=lambda term: term.series.end)
    start, end = latest.series.start, earliest.series.end
    if start >= end:
        raise InputError(
            f"The series do not overlap: {earliest.label} ends at {show(end, zone)}, and "
            f"{latest.label} starts at {show(start, zone)}. To lay one over the other's dates, "
            f"give it shift_to = {to_datetime(earliest.series.start, zone):%Y-%m-%d}."
        )
    first = to_seconds(spec.start, zone) if spec.start else start
    last = to_seconds(spec.end, zone) if spec.end else end
    for key, seconds in (("start", first), ("end", last)):
        if not start <= seconds <= end:
            raise InputError(
                f"{key} is {show(seconds, zone)}, outside the time that all series cover: "
                f"{show(start, zone)} to {show(end, zone)}."
            )
    slot = spec.slot_minutes * 60
    first += int(-(first + utc_offsets(np.array([first]), zone)[0]) % slot)
    if last - first < slot:
        raise InputError(f"No whole slot lies from {show(first, zone)} to {show(last, zone)}.")
    timeline = Timeline(first, slot, (last - first) // slot, zone, spec.max_gap_hours, spec.splits)
    timeline.holidays = spec.holidays
    dated = [term for term in terms if not term.every_year] or terms
    longest = max(term.series.end - term.series.start for term in dated)
    if not (spec.start or spec.end) and end - start < 0.9 * longest:
        timeline.note(
            f"Only {show(start, zone)} to {show(end, zone)} is used: {latest.label} starts last "
            f"and {earliest.label} ends first. Set start and end to confirm this."
        )
    return timeline


def _common_zone(terms: list[Term]) -> tzinfo | None:
    """Without a ``timezone``, the series must agree on a clock."""
    clocks = {(t.series.zone, t.series.zone_guessed): t for t in terms if not t.shifted}
    zones = [zone for zone, _ in clocks]
    if len(clocks) > 1 or (any(zones) and any(term.shifted for term in terms)):
        labels = " and ".join(term.label for term in list(clocks.values())[:2])
        raise InputError(
            f"To line up {labels} with the rest, name the community's zone at the top of the "
            'file, as in timezone = "Europe/Paris".'
        )
    return zones[0] if zones else None
