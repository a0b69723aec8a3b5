"""A business case for a board: what can be done, ranked against today, and how the money flows."""

from itertools import accumulate
from typing import NamedTuple

from essm_bench.reporting.business_text import (
    OF_CONTROL,
    Figures,
    Section,
    figure,
    money,
    new_tariff,
    size_name,
)
from essm_bench.reporting.tables import Table

# The keys under which a business case has the figures of each option.
TODAY, WITHOUT, WITH = "today", "without_battery", "with_battery"


class Option(NamedTuple):
    key: str
    name: str  # as it stands in a sentence
    heading: str  # of a column
    outlay: float
    bill: float  # in the first year
    saving: float  # on today's bill in that year
    ahead: float  # a year, once the outlay is spread over the lifetime


def _changes(case: Figures) -> list[str]:
    """What is done with no battery, in words."""
    sources = [row["source"] for row in case.sources if not row["of_battery"]]
    devices = [name.removeprefix("device:") for name in sources if name.startswith("device:")]
    has_cars, words = case.setting.get("has_cars") and "flexibility" in sources, []
    if has_cars:
        words.append("smart charging of the cars")
    if devices:
        words.append(f"smart control of each {', '.join(devices).replace('_', ' ')}")
    if "flexibility" in sources and case.setting["shed"]:
        words.append("smart control of flexible load")
    if "tariff" in sources:
        words.append(new_tariff(case))
    return words + ["a shared meter"] * ("sharing" in sources)


def _joined(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def options(case: Figures) -> list[Option]:
    """Doing nothing, all that needs no battery if there is any such thing, and a battery."""
    today, without, with_it = (
        sum(home[key] for home in case.households) for key in (TODAY, WITHOUT, WITH)
    )
    found, changes = (
        [Option(TODAY, "doing nothing", "doing\nnothing", 0, today, 0, 0)],
        _changes(case),
    )
    battery = f"a battery of {size_name(case.best)}"
    if changes:
        heading = "smart control\nalone" if changes[0].startswith("smart") else "with no\nbattery"
        name = f"{_joined(changes)}, with no battery"
        found.append(Option(WITHOUT, name, heading, 0, without, today - without, today - without))
        battery += f", with {_joined(changes)}"
    ahead = today - without + case.best["net_present_value"] / _annuity_factor(case)
    outlay = case.best["outlay"]
    return [
        *found,
        Option(WITH, battery, "with a\nbattery", outlay, with_it, today - with_it, ahead),
    ]


def _annuity_factor(case: Figures) -> float:
    """From the battery's yearly cost, which the case has as the households' shares."""
    yearly = sum(home["battery_share"] for home in case.households) - case.finance["upkeep"]
    return float(case.best["outlay"] / yearly if yearly > 0 else case.finance["lifetime_years"])


def _ranked(case: Figures) -> list[Option]:
    return sorted(options(case), key=lambda option: -round(option.ahead, 2))


def decision(case: Figures) -> str:
    first, *others = _ranked(case)
    today = money(case, options(case)[0].bill)

    def outcome(option: Option) -> str:
        paid = " once the battery is paid for" * (option.key == WITH)
        verb = "saves" if option.ahead >= 0 else "loses"
        return f"{verb} {money(case, abs(option.ahead))} a year{paid}"

    sentences = [f"The best choice is {first.name}. Today's bill is {today} a year."]
    if first.key != TODAY:
        sentences = [f"The best choice is {first.name}. It {outcome(first)}, on a bill of {today}."]
    for option in (option for option in others if option.key != TODAY):
        if option.key == WITH and first.key == WITHOUT:
            loss = money(case, first.ahead - option.ahead)
            sentences.append(
                f"A battery would not earn its price, and takes {loss} a year from that."
            )
        else:
            name = option.name
            sentences.append(f"{name[0].upper()}{name[1:]}, {outcome(option)}.")
    steps = {row["source"]: row["saving_a_year"] for row in case.sources if not row["of_battery"]}
    control = [saving for source, saving in steps.items() if source.startswith(OF_CONTROL)]
    if 0 < len(control) < len(steps):
        sentences.append(
            f"The smart control's own part in these figures is {money(case, sum(control))}."
        )
    return " ".join(sentences)


def ranking(case: Figures) -> Section:
    names = {option.key: option.heading.replace("\n", " ") for option in options(case)}
    rows = [
        [
            f"{place}. {names[option.key].capitalize()}",
            *(figure(case, value) for value in option[3:]),
        ]
        for place, option in enumerate(_ranked(case), 1)
    ]
    headers = ["", "to buy", "bill\na year", "lower\nthan today", "ahead a year,\nafter all costs"]
    key = (
        "The last column spreads the battery's price over its life, with any interest, upkeep and "
        "ageing. Only the battery has a price here. If meters, chargers or their control would "
        "cost "
        "you something, take that off."
    )
    return Section("The choices, from the best down", "", Table(headers, rows), key)


def _by_month(case: Figures, figure_key: str, total: bool) -> tuple[list[str], list[list[str]]]:
    chosen = options(case)
    columns = [[month[option.key][figure_key] for month in case.months] for option in chosen]
    names = [month_name(month) for month in case.months]
    if total:
        columns, names = [[*column, sum(column)] for column in columns], [*names, "Total"]
    form = (lambda value: figure(case, value)) if total else "{:,.1f}".format
    rows = [[name, *map(form, row)] for name, *row in zip(names, *columns, strict=True)]
    return ["month", *(option.heading for option in chosen)], rows


def month_name(month: dict[str, str | float]) -> str:
    days = float(month["days"])
    return f"{month['month']}" + (f" ({days:.3g} days)" if days < 27.9 else "")


def monthly_bills(case: Figures) -> Section:
    key = "These are the months of the data. The yearly figures are their sum, scaled to 365 days."
    finding = "What all households together would have paid, before the price of any battery."
    return Section("The bill, month by month", finding, Table(*_by_month(case, "bill", True)), key)


def monthly_peaks(case: Figures) -> Section:
    chosen = options(case)
    highest, charges = (
        [combine(month[option.key][key] for month in case.months) for option in chosen]
        for combine, key in ((max, "peak_kw"), (sum, "demand_charges"))
    )
    words = [
        option.heading.replace("\n", " ").replace("doing nothing", "today") for option in chosen
    ]
    words = [word if word.startswith(("with", "today")) else f"with {word}" for word in words]

    def each(values: list[str]) -> str:
        return _joined([f"{value} {word}" for value, word in zip(values, words, strict=True)])

    finding = f"The highest is {each([f'{kw:,.1f} kW' for kw in highest])}."
    if any(charges):
        finding += f" In these months, peaks cost {each([money(case, one) for one in charges])}."
    key = "The most power, in kW, that all homes together take from the grid."
    if any(month[WITH]["demand_charges"] for month in case.months):
        key += (
            " Only the hours of a demand charge count. In others, a controller may raise the peak."
        )
    table = Table(*_by_month(case, "peak_kw", False))
    return Section("The peak, month by month", finding, table, key)


def cash_so_far(case: Figures) -> dict[str, list[float]]:
    """By the key of an option: how far it is ahead of doing nothing at each year's end, from 0."""
    every, years = {one.key: one for one in options(case)}, case.finance["lifetime_years"]
    saving = every[WITHOUT].saving if WITHOUT in every else 0.0
    without = [saving * min(years - year, 1) for year in range(len(case.cash_flow))]
    with_it = [sum(pair) for pair in zip(without, case.cash_flow, strict=True)]
    found = {WITHOUT: [*accumulate([0.0, *without])]} if WITHOUT in every else {}
    return found | {WITH: [*accumulate([-case.best["outlay"], *with_it])]}


def cash_flow(case: Figures) -> Section:
    so_far, headings = cash_so_far(case), {one.key: one.heading for one in options(case)}
    own = [-case.best["outlay"], *case.cash_flow]
    rows = [
        [str(year or "now"), *(figure(case, value) for value in row)]
        for year, row in enumerate(zip(own, *so_far.values(), strict=True))
    ]
    repaid = next((year for year, cash in enumerate(accumulate(own)) if cash >= 0), None)
    finding = "The battery's own savings do not repay its price within its life."
    if repaid is not None:
        finding = f"The battery's own savings have repaid its price by the end of year {repaid}."
    headers = ["year", "the battery\nbrings", *(f"so far,\n{headings[key]}" for key in so_far)]
    key = "This is cash against doing nothing, with upkeep and ageing, and with no interest."
    if WITHOUT in so_far:
        key += " The last column includes all that is saved with no battery."
    return Section("The cash flow", finding, Table(headers, rows), key)
