"""The results of `sharing`: their file, their tables and their page."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from essm_bench.reporting.page import Page, notebook_tables
from essm_bench.reporting.tables import (
    Table,
    amount,
    describe_setting,
    percent,
    unserved_by_household,
)
from essm_bench.scoring.stored import read_json, write_json
from essm_env.files import write_whole
from essm_env.model.records import LOCAL_PRICE

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


@dataclass(frozen=True)
class SharingStudy:
    """What `sharing` returns.

    Attributes:
        rules: A dict for each rule, with a dict for each of its `households`.
        setting: The scenario and the options that they were played under.
        notes: What a reader of the figures should know.
    """

    rules: list[Row]
    setting: dict[str, Any]
    notes: list[str]

    def summary(self) -> "pd.DataFrame":
        """A row for each rule."""
        import pandas as pd

        return pd.DataFrame(self.rules).drop(columns="households").set_index("rule")

    def to_json(self, path: str | Path) -> None:
        """Write every figure."""
        write_json(path, vars(self))

    def to_html(self, path: str | Path) -> None:
        """Write a page with the tables and pictures."""
        write_whole(path, _page(self))

    @classmethod
    def from_json(cls, path: str | Path) -> "SharingStudy":
        """Read what `to_json` or `essm sharing --json` wrote."""
        return cls(*read_json(path, "a sharing study", "rules", "setting", "notes"))

    def _repr_html_(self) -> str:
        return notebook_tables(overview(self)._replace(title=describe(self)), footnotes(self))


def describe(study: SharingStudy) -> str:
    return describe_setting(study.setting, study.setting["days"], study.setting["seeds"])


def _share(household: Row, gain: float) -> float:
    return gain / abs(household["loyal_cost"]) if household["loyal_cost"] else 0.0


def _free_riders_gain(rule: Row) -> str:
    """Nobody can ride free where the coordinator runs the battery."""
    homes = [home for home in rule["households"] if "free riding" in home["gains"]]
    return percent(max((_share(h, h["gains"]["free riding"]) for h in homes), default=None))


def all_at_once(study: SharingStudy) -> list[Table]:
    rows = [
        [rule["rule"], how, amount(found["cost"]), percent(found["gap"], found["gap_ci"])]
        for rule in study.rules
        for how, found in rule.get("all_at_once", {}).items()
    ]
    headers = ["rule", "every household is", "the community's\ncost", "above the\noptimum"]
    return [Table(headers, rows, "If all cars and devices depart in the same way")] if rows else []


def _worse_off(rule: Row) -> str:
    losses = [
        f"{home['household']} by {amount(home['loyal_cost'] - home['no_control_cost'])}"
        for home in rule["households"]
        if home["household"] in rule["better_off_with_no_control"]
    ]
    who = "these pay" if losses else "no household pays"
    named = f": {', '.join(losses)}" * bool(losses)
    return f"Under {rule['rule']}, {who} more than with no battery and no control{named}."


def overview(study: SharingStudy) -> Table:
    rows = [
        [
            rule["rule"],
            percent(rule["loyal_gap"], decimals=2),
            percent(rule["selfish_gap"], decimals=2),
            percent(rule["exploitability"], decimals=2),
            _free_riders_gain(rule),
            f"{len(rule['better_off_private'])} / {len(rule['better_off_with_none'])}",
            f"{rule['jain_index']:.3f}",
        ]
        for rule in study.rules
    ]
    headers = [
        "rule",
        "above the\noptimum if\nall are\nloyal",
        "and if\nall are\nselfish",
        "exploit-\nability,\nat least",
        "a free\nrider's\ngain, at\nmost",
        "prefer a\nprivate\nbattery /\nnone",
        "equality\n(Jain's\nindex)",
    ]
    return Table(headers, rows)


def by_household(rule: Row) -> Table:
    size = max(abs(household["loyal_cost"]) for household in rule["households"])
    rows = [
        [
            h["household"],
            amount(h["loyal_cost"], like=size),
            h["best_deviation"] or "none",
            amount(h["best_gain"], h["best_gain_ci"], size / 10),
            percent(_share(h, h["best_gain"])),
            *(
                amount(h[key], like=size)
                for key in ("private_cost", "no_battery_cost", "above_shapley")
            ),
        ]
        for h in rule["households"]
    ]
    headers = ["household", "cost\nif loyal", "best\ndeviation", "it gains", "of its\ncost"]
    headers += ["with a\nprivate\nbattery", "with no\nbattery", "above\nits fair\nbill"]
    return Table(headers, rows, f"Households under {rule['rule']}")


def unserved(study: SharingStudy) -> list[Table]:
    """With loyal households. There is none where imports have no limit."""
    if not study.setting.get("lost_load_price"):
        return []
    kwh = {rule["rule"]: [h["unserved_kwh"] for h in rule["households"]] for rule in study.rules}
    return [unserved_by_household(study.setting["households"], kwh)]


def peak_and_cars(rule: Row) -> list[Table]:
    """Who pays for the peak among loyal households, and what one driver gains by chasing prices."""
    homes = [h | {"chasing": h["gains"].get("chasing prices")} for h in rule["households"]]
    columns = {
        "peak_charge": "its peak\ncharge",
        "car_kwh": "its car's\nkWh",
        "chasing": "it gains by\nchasing prices",
        "cost_to_others_of_chasing": "the others\nthen pay more",
    }
    keys = [key for key in columns if homes[0].get(key) is not None]
    sizes = {key: max(abs(h[key]) for h in homes) for key in keys}
    rows = [[h["household"], *(amount(h[key], like=sizes[key]) for key in keys)] for h in homes]
    title = f"The peak and the cars under {rule['rule']}"
    return [Table(["household", *(columns[key] for key in keys)], rows, title)] if keys else []


def _by_deviation(rule: Row) -> Table:
    ways = list(rule["households"][0]["gains"])
    rows = [
        [h["household"], *(percent(_share(h, h["gains"][way])) for way in ways)]
        for h in rule["households"]
    ]
    headers = ["household", *(way.replace(" ", "\n", 1) for way in ways)]
    return Table(headers, rows, "What each deviation gains, of the household's cost if loyal")


def footnotes(study: SharingStudy) -> list[str]:
    steps = study.setting["steps"]
    notes = [
        "A loyal household follows the controller, and a selfish one has learned to lower its own "
        "cost. A free rider never buys energy for the battery, and always draws from it.",
        "Exploitability is the sum of what each household gains by its best deviation, over the "
        "community's cost. It is a lower bound: a deviation that was not tried may gain more.",
        f"Each household's response, and each selfish learner, was trained on {steps:,} slots."
        if steps
        else "No deviation was trained, and there are no selfish learners.",
        "A household's cost counts what it pays the others. Jain's index is 1 when all save alike, "
        "and a fair bill is a Shapley share. Both are of the first seed.",
    ]
    if "searching" in study.rules[0]["households"][0]["gains"]:  # Older files have no search.
        notes.insert(
            2,
            "A searching household tries some dozens of actions in each slot and plays the one "
            "that pays it best. It knows the others' actions, which a real household would not.",
        )
    posting = (
        f"In {r['rule']}, {r['coordinator']} posts the "
        f"{'price' if r['settlement'] == LOCAL_PRICE else 'value'}."
        for r in study.rules
        if r["coordinator"]
    )
    notes += [_worse_off(rule) for rule in study.rules if rule["settlement"] == LOCAL_PRICE]
    return [*notes, *filter(None, [" ".join(posting)]), *study.notes]


def picture(study: SharingStudy) -> bytes:
    from essm_bench.reporting import plots  # It brings matplotlib.

    figure, (axes,) = plots.panels(1, 4.2)
    for rule, marker in zip(study.rules, "osD^vP*X" * len(study.rules), strict=False):
        x, loyal, selfish = (
            None if rule[key] is None else 100 * rule[key]
            for key in ("exploitability", "loyal_gap", "selfish_gap")
        )
        (dot,) = axes.plot(x, loyal, marker, ms=8, label=plots.short(rule["rule"], 18))
        if selfish is not None:
            axes.plot([x, x], [loyal, selfish], lw=1, color=dot.get_color())
            axes.plot(x, selfish, marker, ms=8, mfc="white", color=dot.get_color())
    ticks = [0, 0.5, *(digit * 10**power for power in range(4) for digit in (1, 2, 5))]
    for scale, axis in ((axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis)):
        scale("symlog", linthresh=1)
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(xlabel="exploitability, % of the community's cost (a lower bound)")
    axes.set(ylabel="cost above the optimum, %\n(filled: loyal; hollow: selfish)")
    axes.set_xlim(-0.1, max(2 * axes.dataLim.x1, 1))
    axes.set_ylim(0, max(1.5 * axes.dataLim.y1, 1))
    plots.legend(axes)
    return plots.png(figure)


def _page(study: SharingStudy) -> str:
    page = Page(f"Sharing rules on {study.setting['scenario']}")
    page.paragraph(f"{describe(study)}. Made by essm {study.setting['essm_version']}.")
    if all(rule["loyal_gap"] is not None for rule in study.rules):
        page.pictures(
            [(picture(study), "Efficiency against exploitability. Lower left is better.")]
        )
    for table in (overview(study), *all_at_once(study), *unserved(study)):
        page.table(table)
    for note in footnotes(study):
        page.paragraph(note)
    for rule in study.rules:
        page.heading(rule["rule"])
        for table in (by_household(rule), *peak_and_cars(rule)):
            page.table(table)
        page.table(_by_deviation(rule), folded_under="Every deviation")
    return page.html()
