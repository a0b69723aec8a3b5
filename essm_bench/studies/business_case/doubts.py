"""What a person who must decide should know about how the figures were made."""

from collections.abc import Iterator

from baselines.declarations import blindness, listed
from essm_bench.reporting.business_text import pays
from essm_bench.reporting.tables import amount
from essm_bench.studies.business_case.findings import Findings, is_lossy
from essm_bench.studies.business_case.trials import Size, Trials
from essm_bench.studies.sizing import LITTLE_USED, Row, notes_on_savings
from essm_env.config import Config
from essm_env.model.metering import has_fixed_charge


def doubts(
    given: Config,
    trials: Trials,
    found: Findings,
    sizes: list[Row],
    foreseen: Size | None,
    tariff: Row,
) -> Iterator[str]:
    """`given` is the scenario as the user stated it."""
    yield from notes_on_savings(given, trials.finance)
    if not any(tariff["export_price"]):
        yield "Exports earn nothing here. If yours are paid, storing solar is worth less than this."
    yield from _of_the_community(given, trials, found)
    if foreseen and pays(found.best):
        yield (
            f"With the future known and no ageing, the best size would be about "
            f"{amount(foreseen.capacity)} kWh and {amount(foreseen.power_kw)} kW."
        )
    yield from _of_the_search(trials, found, sizes)
    yield from _of_the_money(trials)


def _of_the_community(given: Config, trials: Trials, found: Findings) -> Iterator[str]:
    scenario, battery = found.chosen.scenario, given.battery
    if given.n_households > 1 and not scenario.metering.shared:
        yield (
            "The homes keep their own meters, so the battery's saving includes solar that a shared "
            "meter would pass between neighbours with no battery."
        )
    elif given.n_households > 1 and not given.scenario.metering.shared:
        yield (
            "The scenario has no shared meter, so one with no fee is assumed, and the battery is "
            "credited only with what it adds to that. If you cannot have one, give "
            "--no-shared-meter."
        )
    if given.n_households > 1 and has_fixed_charge(scenario.metering) and not scenario.today:
        yield (
            "Each home is taken to pay the scenario's prices and its whole fixed charge today. If "
            "they are on another tariff, state it under [today]."
        )
    if is_lossy(scenario):
        lost = 1 - battery.charge_efficiency * battery.discharge_efficiency
        yield (
            f"The scenario's battery loses {lost:.0%} of what it stores, where a present-day one "
            "loses about 10%. State your own battery's efficiencies in the scenario."
        )
    if trials.config(scenario).sheds:
        yield (
            "Households may shed load, as asked. That flexibility is modelled, not measured, and "
            "its discomfort is counted in their bills."
        )
    without, with_it = trials.year(found.chosen.baseline), trials.year(found.chosen)
    gains = [trials.year(found.chosen.by(who)).two_way_gain for who in found.players]
    if max(gains) > 1e-3 * found.best["outlay"] / trials.finance.lifetime_years:
        yield (
            "It would pay for one home to buy for the battery while another sells or draws from "
            "it, both at full power. No real battery does that, so no saving here counts it. "
            f"It would add up to {amount(max(gains))} a year."
        )
    if without.unserved_kwh:
        kwh, price = without.unserved_kwh - with_it.unserved_kwh, given.typical.lost_load_price
        yield (
            f"Bills count {price:g} for each kWh that goes unserved, which is not cash. The "
            f"battery serves {amount(kwh)} more kWh a year, so that is "
            f"{amount(kwh * (price or 0))} of its saving."
        )


def _of_the_search(trials: Trials, found: Findings, sizes: list[Row]) -> Iterator[str]:
    best, scenario = found.best, found.chosen.scenario
    capacities = sorted({row["capacity"] for row in sizes})
    if pays(best) and len(capacities) > 1:
        if best["capacity"] == capacities[-1]:
            yield "The best size is the largest that was tried, so a larger one may earn more."
        if best["capacity"] == capacities[0]:
            yield "The best size is the smallest that was tried, so a smaller one may earn more."
    durations = {row["hours"] for row in sizes}
    if (
        pays(best)
        and trials.finance.power_price
        and min(durations) < max(durations) == best["hours"]
    ):
        yield "The best size has the least power that was tried. To try less, give longer --hours."
    ceiling = found.ceiling()
    yield from trials.training_notes(found.chosen)
    if unheeded := trials.unheeded(scenario):
        yield blindness(["The controller"], unheeded)
    if trials.config(scenario).has_market and not trials.policy_posts(scenario):
        yield (
            "The controller runs the battery, but the market's coordinator sets the price of "
            "stored "
            "energy. That price decides who gains, and may be far from what the energy is worth."
        )
    if ceiling is None:
        yield "This community is too large to work out the best possible saving."
        return
    saved, most = best["saving_a_year"], ceiling["saving_a_year"]
    if most > 0.01 * best["outlay"] and saved < LITTLE_USED * most:
        cause = "A better controller could close part of that gap."
        if trials.config(scenario).has_balance:
            cause = "Under accounts a household may draw only what it has stored itself."
        yield (
            f"The controller saves {amount(saved)} a year, where the best possible with this "
            f"battery "
            f"is {amount(most)}. {cause}"
        )


def _of_the_money(trials: Trials) -> Iterator[str]:
    finance = trials.finance
    left_out = {
        "installation (--fixed-price)": finance.fixed_price,
        "a price for its kW (--power-price)": finance.power_price,
        "upkeep (--upkeep)": finance.upkeep,
        "interest (--discount-rate)": finance.discount_rate,
        "ageing (--fade-by-age, --fade-by-cycles)": finance.fade_by_age or finance.fade_by_cycles,
    }
    if free := [name for name, given in left_out.items() if not given]:
        yield f"The battery's costs leave out {listed(free)}. That flatters it."
    yield "Every year is taken to have the same loads, solar and prices as the days of the data."
