"""A business case in words and tables, for the terminal and the page alike."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from essm_bench.reporting.tables import Table, amount
from essm_env.model.records import LOCAL_PRICE, MARKETS

Row = dict[str, Any]
_SOURCES = {
    "tariff": "The new tariff and meters alone",
    "sharing": "A shared meter alone",
    "peak_charge": "The peak charge on that meter",
    "flexibility": "Flexible load alone",
    "feeding": "Cars that feed back",
    "storing": "The battery: storing",
    "selling": "The battery: selling",
    "peak": "The battery: cutting the peak",
}
_SETTLEMENTS = {
    "none": "With no settlement, whoever charges the battery pays for it and whoever draws gets it "
    "free. With --settlement market, they pay each other.",
    "owned": "The battery's gain is shared by ownership.",
    LOCAL_PRICE: "Households pay the local price, and the battery's gain is shared by ownership.",
    "accounts": "Under accounts, a household may draw only what it has stored.",
    **dict.fromkeys(
        MARKETS,
        "In the market, households are paid for what they store and pay for what they draw.",
    ),
}
OF_CONTROL = ("flexibility", "feeding", "device:")
_MOST_NAMED = 8
_ESTIMATES = (
    " A row marked as an estimate was not simulated in full. It scales the best possible saving by "
    "the share of that saving which the controller got at the nearest size that was."
)


@dataclass(frozen=True)
class Figures:
    """A business case as plain data. `BusinessCase` adds the ways to show and store it."""

    best: Row
    sizes: list[Row]
    sources: list[Row]
    households: list[Row]
    what_ifs: list[Row]
    finance: Row
    setting: Row
    notes: list[str]
    guesses: list[str]
    # The files of essm 0.4 have neither.
    months: list[Row] = field(default_factory=list)
    cash_flow: list[float] = field(default_factory=list)


class Section(NamedTuple):
    heading: str
    finding: str  # what the table shows
    table: Table
    key: str  # how to read it


def sections(case: Figures) -> list[Section]:
    return [sources(case), by_size(case), by_household(case), what_ifs(case)]


def label_of(case: Figures, source: str) -> str:
    if source == "flexibility" and case.setting.get("has_cars"):
        return f"Smart charging of cars{', and flexible load' * case.setting['shed']}"
    return (
        _SOURCES.get(source) or f"Smart control: {source.removeprefix('device:').replace('_', ' ')}"
    )


def money(case: Figures, value: float) -> str:
    return f"{figure(case, value)} {case.setting['currency']}".strip()


def figure(case: Figures, value: float | None) -> str:
    """Whole units of money, unless the community's bills are so small that cents matter."""
    return amount(value, like=10 * sum(abs(home["today"]) for home in case.households))


def _marking_estimates(section: Section, figures: list[Row | None]) -> Section:
    """Add a column that marks estimates. `figures` has those behind each row of the table."""
    marks = ["estimate" if row and row["estimated"] else "" for row in figures]
    if not any(marks):
        return section
    headers, rows, _ = section.table
    marked = [[*row, mark] for row, mark in zip(rows, marks, strict=True)]
    return section._replace(table=Table([*headers, ""], marked), key=section.key + _ESTIMATES)


def size_name(row: Row) -> str:
    power_kw = float(f"{row['power_kw']:.3g}")
    return f"{row['capacity']:,g} kWh and {power_kw:,g} kW"


def _years(years: float | None) -> str:
    return "never" if years is None else f"{years:.1f}" if years < 100 else "over 100"


def pays(row: Row) -> bool:
    return bool(row["net_present_value"] > 0)


def describe(case: Figures, controller: str | None = None) -> str:
    setting, count = case.setting, len(case.households)
    data = "generated" if setting["split"] is None else "measured"
    currency = f" Money is in {setting['currency']}." if setting["currency"] else ""
    homes = "1 household" if count == 1 else f"{count:,} households"
    return (
        f"{setting['scenario']}: {homes} over {setting['days']:,.4g} {data} days, with the battery "
        f"run by {controller or setting['policy']}.{currency}"
    )


def verdict(case: Figures) -> str:
    best, finance = case.best, case.finance
    life = f"over {finance['lifetime_years']:g} years"
    if rate := finance["discount_rate"]:
        life += f" at {100 * rate:g}% interest"
    deal = (
        f"{size_name(best)}, costs {money(case, best['outlay'])}, saves "
        f"{money(case, best['saving_a_year'])} a year, and {life} comes out "
        f"{money(case, abs(best['net_present_value']))}"
    )
    if pays(best):
        first = f"A battery pays: the best, {deal} ahead."
    else:
        where = " with a shared meter" if _has_neighbours(case) else ""
        first = f"No battery pays{where}: the most promising, {deal} behind."
    if best["break_even_price"] > 0:
        second = (
            f"It breaks even at a battery price of {money(case, best['break_even_price'])} a kWh, "
            f"where yours is {finance['battery_price']:,g}"
        )
    else:
        second = "It would not break even if its capacity were free"
    return f"{first} {second}{_meter_clause(case)}."


def _has_neighbours(case: Figures) -> bool:
    return bool(case.setting["metering"]["shared"]) and len(case.households) > 1


def new_tariff(case: Figures) -> str:
    """What takes the place of the tariff and the meters that were stated for today."""
    return (
        "one shared meter with its tariff" if case.setting.get("joins_meters") else "the new tariff"
    )


def _meter_clause(case: Figures) -> str:
    steps = {row["source"]: row["saving_a_year"] for row in case.sources}
    if abs(change := steps.get("tariff", 0)) >= 0.005:
        verb = "saves" if change > 0 else "costs"
        return f", and with no battery {new_tariff(case)} {verb} {money(case, abs(change))} a year"
    saving = steps.get("sharing", 0) + steps.get("peak_charge", 0)
    if len(case.households) == 1 or abs(saving) < 0.005:
        return ""
    meter = "a shared meter" + (" with its peak charge" if "peak_charge" in steps else "")
    if saving < 0:
        return f", but {meter} costs {money(case, -saving)} a year more than separate ones"
    return f", and without any battery {meter} already saves {money(case, saving)} a year"


def sources(case: Figures) -> Section:
    today, after = (sum(home[key] for home in case.households) for key in ("today", "with_battery"))
    uses = [row for row in case.sources if row["of_battery"]]
    ceilings = [row["oracle_saving_a_year"] for row in uses]
    ceiling = None if None in ceilings else sum(ceilings)
    rows, bills = [["Today", "", "", figure(case, today)]], today
    for row in case.sources:
        bills -= row["saving_a_year"]
        is_shown = row["of_battery"] or row["oracle_saving_a_year"] is not None
        most = figure(case, row["oracle_saving_a_year"]) if is_shown else ""
        saving = figure(case, row["saving_a_year"])
        rows.append([label_of(case, row["source"]), saving, most, figure(case, bills)])
    saved = case.best["saving_a_year"]
    if len(uses) > 1:
        rows.append(["The battery in all", figure(case, saved), figure(case, ceiling), ""])
    finding = (
        f"The homes' bills go from {money(case, today)} a year today to {money(case, after)}, "
        f"and the battery's part in that is {money(case, saved)}."
    )
    controlled = [row for row in case.sources if row["source"].startswith(OF_CONTROL)]
    if controlled and (case.setting.get("has_cars") or controlled[-1]["source"] != "flexibility"):
        worth = money(case, sum(row["saving_a_year"] for row in controlled))
        finding = f"Smart control saves {worth} a year with no battery. {finding}"
    if ceiling is not None:
        finding += f" The best possible for that part is {money(case, ceiling)}."
    meters = "each home has its own meter and no peak charge"
    if case.setting.get("today_is_stated"):
        meters = "the homes have the tariff and the meters that you stated for today"
    key = (
        f"Today means that {meters}, there is no battery, and "
        "all load is served as it comes. Each row adds one change to those above it. The best "
        "possible is with the future known, both before and after each change, so no controller "
        "passes that column's total."
    )
    headers = ["", "saves\na year", "best\npossible", "bills\nafter it"]
    section = Section("Where the saving comes from", finding, Table(headers, rows), key)
    return _marking_estimates(section, [None, *case.sources, None][: len(rows)])


def by_size(case: Figures) -> Section:
    best = case.best
    rows = [
        [
            f"{row['capacity']:,g}" + (" *" if row == best else ""),
            f"{row['power_kw']:,.1f}",
            *(figure(case, row[key]) for key in ("outlay", "saving_a_year", "net_present_value")),
            _years(row["payback_years"]),
            _years(row["discounted_payback_years"]),
            figure(case, row["break_even_price"]) if row["break_even_price"] > 0 else "none",
        ]
        for row in case.sizes
    ]
    paying = sum(map(pays, case.sizes))
    finding = f"Of the {len(rows)} sizes tried, {paying or 'none'} would earn their price."
    if len(rows) == 1:
        finding = "One size was tried."
    if pays(best):
        finding += f" The best pays back in {_years(best['discounted_payback_years'])} years."
    marked = "best size" if pays(best) else "size that would pay first as batteries get cheaper"
    key = (
        f"* marks the {marked}. The net present value is all that a battery saves in its life, in "
        "today's money, less what it costs. Paybacks are in years. The simple one leaves out "
        'interest and ageing; the full one counts them, and is "never" if the lifetime ends first. '
        "The break-even price is for a kWh of capacity."
    )
    headers = [
        *("kWh", "kW", "outlay", "saves\na year", "net present\nvalue"),
        *("simple\npayback", "full\npayback", "break-even\nprice"),
    ]
    section = Section("Which size", finding, Table(headers, rows), key)
    return _marking_estimates(section, [*case.sizes])


def gain(home: Row, against: str = "today") -> float:
    """What a household is left with in a year, after its part of the battery's cost."""
    return float(home[against] - home["with_battery"] - home["battery_share"])


def _losers(case: Figures, gains: list[float]) -> str:
    pairs = zip(case.households, gains, strict=True)
    names = [str(home["household"]) for home, gained in pairs if gained < -0.005]
    if len(names) in (0, len(gains)):
        return "every household" if names else "no household"
    more = len(names) - _MOST_NAMED
    listed = ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
    return f"{len(names):,} of {len(gains):,} households ({listed})"


def by_household(case: Figures) -> Section:
    homes, setting = case.households, case.setting
    changed = any(not row["of_battery"] for row in case.sources)  # even with no battery
    on_today = [gain(home) for home in homes]
    from_battery = [gain(home, "without_battery") for home in homes]
    columns = {
        "bill\ntoday": [home["today"] for home in homes],
        "without\nbattery": [home["without_battery"] for home in homes],
        "with\nbattery": [home["with_battery"] for home in homes],
        "gain on\ntoday": on_today,
        "gain from\nbattery": from_battery,
    }
    shares = {money(case, home["battery_share"]) for home in homes}
    each = f"{shares.pop()} a year towards" if len(shares) == 1 else "its share of"
    finding = (
        f"If each pays {each} the battery, {_losers(case, on_today)} would pay more than today."
    )
    key = (
        "These are the first year's bills. Gains are after each one's share of the battery's "
        "price, "
        "spread over its life with interest, and of its upkeep. "
    )
    if changed:
        finding += (
            f" Compared with the same changes and no battery, the battery itself would leave "
            f"{_losers(case, from_battery)} worse off."
        )
        key += '"Without battery" is the bill after every change but the battery itself. '
    else:
        del columns["without\nbattery"], columns["gain from\nbattery"]
    own_rule = f"The settlement is {setting['settlement']}."
    is_owned = setting.get("ownership_is_stated") and setting["settlement"] == "none"
    key += _SETTLEMENTS.get("owned" if is_owned else setting["settlement"], own_rule)
    if any(month["with_battery"]["demand_charges"] for month in case.months):
        key += " Demand charges are divided as in the members' statements."
    rows = [
        [str(home["household"]), *(figure(case, column[i]) for column in columns.values())]
        for i, home in enumerate(homes)
    ]
    rows.append(["all", *(figure(case, sum(column)) for column in columns.values())])
    return Section("Who gains, and who loses", finding, Table(["household", *columns], rows), key)


def what_ifs(case: Figures) -> Section:
    rows = [
        [
            row["change"] + (" †" if row["kind"] == "replayed" else ""),
            "yes" if pays(row) else "no",
            f"{row['capacity']:,g}",
            f"{row['power_kw']:,.1f}",
            figure(case, row["net_present_value"]),
        ]
        for row in [case.best | {"kind": "given", "change": "As given"}, *case.what_ifs]
    ]
    turned = [row["change"] for row in case.what_ifs if pays(row) != pays(case.best)]
    finding = "Whether a battery pays is the same under each of these changes."
    if turned:
        changes = "; ".join(change[0].lower() + change[1:] for change in turned)
        outcome = "The battery stops paying" if pays(case.best) else "A battery starts to pay"
        finding = f"{outcome} if {'any one of these holds: ' * (len(turned) > 1)}{changes}."
    key = (
        "Each row changes one thing, and chooses again among the sizes tried if any then pays. "
        "The whole tariff is every price for imports, exports and the peak."
    )
    if any(row["kind"] == "replayed" for row in case.what_ifs):
        key += " A row with † changes how the battery is run, and keeps the size."
    if _has_neighbours(case):
        key += (
            " With separate meters the battery is also credited with passing solar between "
            "neighbours, so it can be worth more though the homes are no better off."
        )
    headers = ["if", "pays", "kWh", "kW", "net present\nvalue"]
    section = Section("How sure the verdict is", finding, Table(headers, rows), key)
    return _marking_estimates(section, [None, *case.what_ifs])


def _prices(lowest: float, mean: float, highest: float) -> str:
    if lowest == highest:
        return f"{lowest:.4g}"
    return f"{lowest:.4g} to {highest:.4g}, and {mean:.4g} on average"


def assumptions(case: Figures) -> Table:
    finance, battery, metering = case.finance, case.setting["battery"], case.setting["metering"]
    tariff = case.setting["tariff"]
    rows = {
        "A kWh from the grid costs": _prices(*tariff["price"]),
        "A kWh exported earns": _prices(*tariff["export_price"]),
        "Price of a kWh of capacity": f"{finance['battery_price']:,g}",
        "Price of a kW": f"{finance['power_price']:,g}",
        "Fixed price": f"{finance['fixed_price']:,g}",
        "Upkeep a year": f"{finance['upkeep']:,g}",
        "Lifetime, years": f"{finance['lifetime_years']:g}",
        "Discount rate": f"{finance['discount_rate']:.1%}",
        "Capacity lost in a year": f"{finance['fade_by_age']:.1%}",
        "Capacity lost in 1,000 cycles": f"{finance['fade_by_cycles']:.1%}",
        "Efficiency in and out": f"{battery['charge_efficiency']:.0%} and "
        f"{battery['discharge_efficiency']:.0%}",
        "Usable capacity": f"{battery['max_soc'] - battery['min_soc']:.0%}",
        "Wear for a kWh delivered": f"{battery['wear_per_kwh']:g}",
        "The battery may buy from the grid": "yes" if battery["may_buy"] else "no",
        "The battery may sell": "yes" if battery["may_sell"] else "no",
        "Households may shed load": "yes" if case.setting["shed"] else "no",
        "Meters": "one, shared" if metering["shared"] else "one for each home",
    }
    if metering["shared"]:
        rows["Fee for a kWh between neighbours"] = f"{metering['local_fee']:g}"
        rows["The seller's share of its gain"] = f"{metering['sellers_share']:.0%}"
    if metering["peak_price"]:
        label = f"Peak charge for a kW in {metering['billing_days']} days"
        rows[label] = f"{metering['peak_price']:g}"
    for number, charge in enumerate(metering.get("demand_charges", ()), 1):
        terms = (_term(key, value) for key, value in charge.items() if key != "name")
        rows[f"Demand charge {number}"] = "; ".join(terms)
    for period in (period for period in ("month", "day") if metering.get(f"fixed_a_{period}")):
        rows[f"Fixed charge a {period}"] = f"{metering[f'fixed_a_{period}']:g}"
    return Table(["assumption", "value"], [list(row) for row in rows.items()])


def _term(key: str, value: Any) -> str:
    """One key of a demand charge, in words."""
    if key == "steps":
        steps = (f"{cost:,g} " + (f"up to {kw:g} kW" if kw else "above") for kw, cost in value)
        return f"a month costs {', '.join(steps)}"
    values = value if isinstance(value, list | tuple) else [value]
    return f"{key.replace('_', ' ')}: {', '.join(map(str, values))}"
