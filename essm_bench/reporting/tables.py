"""Results as rows of text, for the terminal and for pages alike."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from baselines.declarations import listed
from essm_bench.scoring.notes import shedding_too_much
from essm_bench.scoring.summary import Scores, by_policy, summarise

if TYPE_CHECKING:
    import pandas as pd


_BOUNDS = ("printed", "corrected")
_SAW_FUTURE = "*"
# The headers of the results that a feature brings: the community's, and each household's.
_TRADE = {
    "local_kwh": "between\nhomes, kWh",
    "sold_kwh": "sold,\nkWh",
    "car_kwh": "cars,\nkWh",
    "peak_charge": "peak\ncharge",
}
_TRADE_OF_EACH = {
    "household_from_neighbours_kwh": "from other\nhomes, kWh",
    "household_to_neighbours_kwh": "to other\nhomes, kWh",
    "household_sold_kwh": "sold,\nkWh",
    "household_car_kwh": "car,\nkWh",
    "household_peak_charges": "peak\ncharge",
}


class Table(NamedTuple):
    headers: list[str]
    rows: list[list[str]]
    title: str | None = None


def amount(value: float | None, interval: float | None = None, like: float | None = None) -> str:
    """Money or energy, with as many decimals as a figure the size of `like` needs."""
    if value is None:
        return "-"
    size = abs(value if like is None else like)
    decimals = 0 if size >= 1000 else 1 if size >= 100 else 2
    return f"{value:z,.{decimals}f}" + ("" if interval is None else f" ±{interval:,.{decimals}f}")


def percent(value: float | None, interval: float | None = None, decimals: int = 1) -> str:
    if value is None:
        return "-"
    spread = "" if interval is None else f" ±{100 * interval:.{decimals}f}"
    return f"{100 * value:z.{decimals}f}%{spread}"


def describe(comparison: Scores) -> str:
    setting, first = comparison.setting, comparison.results[0]
    seeds = sorted({result["seed"] for result in comparison.results})
    return describe_setting(setting, first["slots"] * setting["slot_minutes"] / 1440, seeds)


def describe_setting(setting: dict[str, Any], days: float, seeds: list[int]) -> str:
    vary = setting.get("vary", {})
    sizes = vary.get("capacity_kwh", [setting["capacity_kwh"]])
    parts = [
        setting["scenario"] + (f" ({setting['split']} split)" if setting["split"] else ""),
        f"{len(setting['households'])} households",
        " to ".join(f"{kwh:g}" for kwh in sizes) + " kWh",
        f"{days:g} days",
        f"seeds {seeds[0]}-{seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}",
    ]
    parts += _metering_and_cars(setting)
    parts += [f"each seed with its own {listed(vary)}"] if vary else []
    if setting.get("coordinator"):
        market = "a firm market" if setting.get("settlement") == "firm-market" else "a market"
        market = "the local price" if setting.get("settlement") == "local-price" else market
        parts.append(f"{market} with {setting['coordinator']} posting")
    elif setting.get("settlement", "none") != "none":
        parts.append(f"settled by {setting['settlement']}")
    return ", ".join(parts + ([f"money in {setting['currency']}"] if setting["currency"] else []))


def _metering_and_cars(setting: dict[str, Any]) -> Iterator[str]:
    """What the setting has beyond the paper's model. Earlier releases stored none of it."""
    metering = setting.get("metering") or {}
    if metering.get("shared"):
        fee = metering["local_fee"]
        yield "a shared meter" + (f" with a local fee of {fee:g}" if fee else "")
    vary = setting.get("vary", {})
    if metering.get("peak_price"):
        prices, days = vary.get("peak_price", [metering["peak_price"]]), metering["billing_days"]
        price = " to ".join(f"{price:g}" for price in prices)
        yield f"a peak charge of {price} a kW every {'day' if days == 1 else f'{days} days'}"
    if count := len(metering.get("demand_charges", ())):
        yield "a demand charge" if count == 1 else f"{count} demand charges"
    for period in (period for period in ("month", "day") if metering.get(f"fixed_a_{period}")):
        yield f"a fixed charge of {metering[f'fixed_a_{period}']:g} a {period}"
    may = [("may sell", setting.get("may_sell")), ("may not buy", not setting.get("may_buy", True))]
    if said := [words for words, holds in may if holds]:
        yield f"a battery that {' and '.join(said)}"
    if cars := setting.get("cars"):
        kind = "generated " if cars["generated"] else ""
        noun = "car" if cars["count"] == 1 else "cars"
        if "plugs" in cars:
            noun = f"household{noun[3:]} with up to {cars['plugs']} cars at once"
        least = f"{cars['least_charger_kw']:g} to " if "least_charger_kw" in cars else ""
        feeding = f" feeding back up to {cars['feed_kw']:g} kW" if "feed_kw" in cars else ""
        how_many = "" if "car_share" in vary else f"{cars['count']} "
        yield f"{how_many}{kind}{noun} on {least}{cars['charger_kw']:g} kW{feeding}"
    for name, count in setting.get("devices", {}).items():
        yield f"{name} in {count} home{'s' * (count != 1)}"


def _device_headers(comparison: Scores, prefix: str = "") -> dict[str, str]:
    names = comparison.setting.get("devices", ())
    ends = {"kwh": ",\nkWh", "shortfall_kwh": "\nshort, kWh"}
    return {f"{prefix}{name}_{key}": name + end for name in names for key, end in ends.items()}


def _within(row: dict[str, Any], kind: str) -> str:
    count = row[f"seeds_within_bound_{kind}"]
    return {None: "-", 0: "no", row["seeds"]: "yes"}.get(count, f"{count} of {row['seeds']} seeds")


def _peeked(row: dict[str, Any]) -> bool:
    """Whether a reader must be told that the policy saw the future. Of the oracle that is known."""
    return bool(row.get("saw_future")) and row["policy"] != "oracle"


def marked(row: dict[str, Any]) -> str:
    """A summary row's policy, with the mark that a footnote explains if it saw the future."""
    return f"{row['policy']} {_SAW_FUTURE}" if _peeked(row) else str(row["policy"])


def ranking(comparison: Scores) -> Table:
    summary = summarise(comparison)
    size = summary[0]["total_cost"]
    rows = [
        [
            marked(row),
            amount(row["total_cost"], row["total_cost_ci"], size),
            percent(row["gap_to_oracle"], row["gap_to_oracle_ci"], 2),
            percent(row["saving_captured"]),
            amount(row["leftover_value"], like=size),
            _within(row, "printed"),
        ]
        for row in summary
    ]
    headers = [
        "policy",
        "total cost",
        "cost above\nthe optimum",
        "share of\npossible\nsaving",
        "value of\ncharge left\nat the end",
        "within\nthe paper's\nbound",
    ]
    title = "Total cost is bills plus the discomfort of shed load."
    if summary[0]["seeds"] > 1:
        title += " ± is a 95% interval."
    return Table(headers, rows, title)


def curtailed(row: dict[str, Any]) -> float:
    """The share of the solar that was neither used, stored nor exported."""
    return float(row["curtailment_rate"] - (row.get("export_rate") or 0))


def details(comparison: Scores) -> Table:
    summary, breakers = summarise(comparison), shedding_too_much(comparison.results)
    size, exports = summary[0]["total_cost"], any(row["export_rate"] for row in summary)
    columns: list[tuple[str, Callable[[dict[str, Any]], str], Any]] = [
        ("policy", marked, True),
        ("bill", lambda row: amount(row["bill"], like=size), True),
        ("discomfort", lambda row: amount(row["discomfort"], like=size), True),
        ("bill\nper kWh", lambda row: f"{row['cost_per_kwh']:.3f}", True),
        ("solar\nexported", lambda row: percent(row["export_rate"]), exports),
        ("solar\nwasted", lambda row: percent(curtailed(row)), True),
        ("load\nshed", lambda row: percent(row["shed_rate"]), True),
        (
            "load\nunserved,\nkWh",
            lambda row: f"{row['unserved_kwh']:,.1f}",
            comparison.setting.get("lost_load_price"),
        ),
        (
            "shedding\nlimit\nkept",
            lambda row: "no" if row["policy"] in breakers else "yes",
            any(r["shed_rate"] for r in summary),
        ),
        ("peak\nimport,\nkW", lambda row: f"{row['peak_import_kw']:,.0f}", True),
        ("CO2,\nkg", lambda row: amount(row["co2_kg"]), summary[0]["co2_kg"] is not None),
    ]
    used = [(header, cell) for header, cell, shown in columns if shown]
    return Table(
        [header for header, _ in used], [[cell(row) for _, cell in used] for row in summary]
    )


def mean_by_household(comparison: Scores, label: str, key: str) -> Any:
    """A policy's figure for each household, averaged over the seeds."""
    return np.mean([result[key] for result in by_policy(comparison.results)[label]], axis=0)


def trade(comparison: Scores) -> Table | None:
    """Energy between neighbours, sales, cars, devices and the peak charge, if there are any."""
    summary, known = summarise(comparison), _device_headers(comparison) | _TRADE
    sizes = {key: max(abs(row[key]) for row in summary) for key in known if key in summary[0]}
    if not sizes:
        return None
    headers = ["policy", *(known[key] for key in sizes)]
    rows = [[marked(row), *(amount(row[k], like=sizes[k]) for k in sizes)] for row in summary]
    if "peak_charge" in sizes:
        headers.append("who pays the\nlargest part")
        for cells, row in zip(rows, summary, strict=True):
            paid = mean_by_household(comparison, row["policy"], "household_peak_charges")
            name = comparison.setting["households"][paid.argmax()]
            cells.append(f"{name}, {paid.max() / paid.sum():.0%}" if paid.sum() > 0 else "-")
    return Table(headers, rows)


def trade_by_household(comparison: Scores, label: str) -> Table | None:
    """The same for each household under one policy."""
    known = _device_headers(comparison, "household_") | _TRADE_OF_EACH
    keys = [key for key in known if key in comparison.results[0]]
    if not keys:
        return None
    columns = []
    for key in keys:
        values = mean_by_household(comparison, label, key)
        columns.append([amount(value, like=abs(values).max()) for value in (*values, values.sum())])
    names = [*comparison.setting["households"], "all"]
    rows = [list(row) for row in zip(names, *columns, strict=True)]
    return Table(["household", *(known[key] for key in keys)], rows)


def peak_by_household(comparison: Scores, labels: list[str]) -> Table:
    paid = [mean_by_household(comparison, label, "household_peak_charges") for label in labels]
    size = max(each.max() for each in paid)
    columns = [[amount(value, like=size) for value in (*each, each.sum())] for each in paid]
    names = [*comparison.setting["households"], "all"]
    rows = [list(row) for row in zip(names, *columns, strict=True)]
    return Table(["household", *labels], rows, "Who pays the peak charge in an episode")


def unserved_by_household(names: list[str], kwh: dict[str, Any]) -> Table:
    """`kwh` has a figure a household under each label."""
    rows = [[name, *(f"{each[i]:,.1f}" for each in kwh.values())] for i, name in enumerate(names)]
    rows.append(["all", *(f"{sum(each):,.1f}" for each in kwh.values())])
    return Table(["household", *kwh], rows, "Who goes dark: unserved kWh in an episode")


def footnotes(comparison: Scores) -> list[str]:
    summary, published = summarise(comparison), comparison.setting.get("prices_published")
    row = summary[0]
    notes = ["Total cost does not count the value of the charge left at the end."]
    if row["seeds"] > 1:
        notes.append("Figures are means over the seeds, each of which has its own optimum.")
    if any(map(_peeked, summary)):
        notes.append(
            f"{_SAW_FUTURE} This policy could see the true future, as a copy of the environment or "
            "a noisy forecast shows it. Its cost is not comparable with those of the others."
        )
    if row["saving_captured"] is not None:
        notes.append("The possible saving is the cost with no battery, less the optimum.")
    if lost := comparison.setting.get("lost_load_price"):
        notes.append(f"Bills include {lost:g} for each kWh of load that goes unserved.")
    if "peak_charge" in row:
        notes.append(
            "Bills include the peak charge. Households pay it in the slots that raise the peak, in "
            "proportion to what each takes from the grid then."
        )
    if "local_kwh" in row or "car_kwh" in row:
        keeps = {"local_kwh": "trades between homes", "car_kwh": "charges the cars at once"}
        still = " and ".join(words for key, words in keeps.items() if key in row)
        notes.append(f"With no battery, the community still {still}.")
    if comparison.setting.get("devices"):
        notes.append(
            "With no battery, and under a policy that does not plan for them, devices keep "
            "themselves full, as a thermostat does. Their shortfalls count as discomfort."
        )
    if comparison.setting.get("prices_day_ahead"):
        notes.append("Policies may know tomorrow's prices from 13:00, and not before.")
    elif published is not None:
        notes.append(
            "Prices are published, so policies may know them in advance."
            if published
            else "Prices are not published, so no policy but the oracle knows them in advance."
        )
    if row["bound_printed"] is not None and row["gap_to_oracle"] is not None:
        notes.append(_bound_note(comparison, summary))
    return notes + comparison.notes


def _bound_note(comparison: Scores, summary: list[dict[str, Any]]) -> str:
    row = summary[0]
    results = by_policy(comparison.results)[row["policy"]]
    optimum = abs(sum(result["optimum"] for result in results) / len(results))
    printed, corrected = (row[f"bound_{kind}"] * results[0]["slots"] for kind in _BOUNDS)
    note = (
        f"The paper's bound, B/V, promises its controller a cost within {amount(printed)} of the "
        f"optimum ({printed / optimum:,.0%}). With the slips in its formula corrected, that is "
        f"{amount(corrected)} ({corrected / optimum:,.0%})."
    )
    only = [
        r["policy"] for r in summary if _within(r, "printed") != _within(r, "corrected") == "yes"
    ]
    if only:
        note += f" Within the corrected bound only: {', '.join(only)}."
    idle = [r["no_battery_cost"] - r["optimum"] for r in results if "no_battery_cost" in r]
    if idle and sum(idle) / len(idle) <= corrected:
        which = "it" if sum(idle) / len(idle) <= printed else "the corrected one"
        note += f" Even no-battery meets {which}, so meeting it says nothing here."
    if any(_metering_and_cars(comparison.setting)):
        devices = " or devices" * bool(comparison.setting.get("devices"))
        note += (
            f" The paper proves it only for its own metering and battery, with no cars{devices}."
        )
    return note


def fairness_overview(frames: dict[str, "pd.DataFrame"]) -> Table:
    rows = [
        [
            label,
            f"{frame.attrs['jain_index']:.3f}",
            f"{frame['better_off_private'].sum()} of {len(frame)}",
            amount(frame["above_shapley"].abs().mean()),
            amount(frame["above_shapley"].max()),
        ]
        for label, frame in frames.items()
    ]
    headers = [
        "policy",
        "equality of\nsavings\n(Jain's index)",
        "prefer a\nprivate\nbattery",
        "mean distance\nfrom the fair\n(Shapley) bill",
        "most paid\nabove the\nfair bill",
    ]
    return Table(headers, rows)


def fairness_by_household(frame: "pd.DataFrame") -> Table:
    sold = ["sold_kwh"] if "sold_kwh" in frame else []
    energies = ["solar_stored_kwh", "bought_kwh", "drawn_kwh", *sold]
    columns = [*energies, "saving", "bill", "above_shapley"]
    sizes = [frame[column].abs().max() for column in columns]
    rows = [
        [
            str(name),
            *(amount(row[column], like=size) for column, size in zip(columns, sizes, strict=True)),
            "yes" if row["better_off_private"] else "no",
        ]
        for name, row in frame.iterrows()
    ]
    headers = [
        "household",
        "solar\nstored, kWh",
        "bought,\nkWh",
        "drawn,\nkWh",
        *(["sold,\nkWh"] if sold else []),
        "saving",
        "bill",
        "above its\nfair bill",
        "prefers a\nprivate\nbattery",
    ]
    return Table(headers, rows)
