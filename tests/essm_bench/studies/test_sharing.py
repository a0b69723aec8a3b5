import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, exact, rough, with_random_cars
from pytest import approx

import essm_env
from agents import responses
from baselines import make_policy
from baselines.rules.deviation import Conduct, Deviation
from essm_bench import SharingStudy, compare, fairness, sharing, trace
from essm_bench.reporting.sharing_study import peak_and_cars
from essm_bench.scoring.play import game_of
from essm_bench.scoring.traces import trace_of
from essm_env import Battery, Cars, InputError, Metering
from essm_env.config import Config
from essm_env.engine.world import World

SMALL = {"episode_days": 14, "n_households": 4, "seeds": 2}


@pytest.mark.slow
def test_the_market_deters_the_free_rider_that_credits_do_not():
    study = sharing(steps=0, **SMALL)
    rows = study.summary()
    assert rows["exploitability"]["market"] < 0.01 < 0.3 < rows["exploitability"]["credit"]
    assert rows["loyal_gap"]["market"] < rows["loyal_gap"]["credit"]
    assert rows["selfish_gap"].isna().all()
    for rule in study.rules:
        riding = [household["gains"]["free riding"] for household in rule["households"]]
        assert (
            min(riding) > 0
            if rule["settlement"] == "none"
            else rule["rule"] == "accounts" or max(riding) < 0
        )


@pytest.mark.slow
def test_a_firm_price_leaves_a_searcher_nothing_in_outages():
    rules, short = ["market", "firm-market"], {"seeds": 1, "first_seed": 2000, "episode_days": 14}
    study = sharing(rules, steps=0, scenario="load-shedding", **short)
    plain, firm = study.rules
    assert plain["loyal_cost"] == approx(firm["loyal_cost"])
    assert plain["exploitability"] > 0.005 > 0.001 > firm["exploitability"]
    assert "It knows the others" in study._repr_html_()


@pytest.mark.slow
def test_the_command_plays_a_shared_meter_and_sales(essm, tmp_path):
    small = ("--episode-days", 2, "--n-households", 3, "--seeds", 1, "--steps", 1)
    assert essm("sharing", "--shared-meter", "--may-sell", *small, "--json", "s.json")[0] == 0
    rules = {rule["rule"]: rule for rule in SharingStudy.from_json(tmp_path / "s.json").rules}
    assert rules["market"]["households"] == rules["firm-market"]["households"]
    assert rules["firm-market"]["exploitability"] < rules["credit"]["exploitability"]


def test_the_papers_value_is_posted_where_no_planner_can_post():
    scenario = replace(with_random_cars(rough(days=2), 0), metering=Metering(True, peak_price=1))
    (rule,) = sharing(["firm-market"], scenario=scenario, steps=0, seeds=1).rules
    assert rule["coordinator"] == "lyapunov"
    assert max(household["gains"]["searching"] for household in rule["households"]) > 0


def test_a_gain_is_that_of_a_pettingzoo_loop():
    def household_2(rides):
        env, total = essm_env.parallel_env(settlement="market", episode_days=3, n_households=4), 0
        follow, (seen, _) = make_policy("follow", env), env.reset(seed=0)
        while env.agents:
            actions = {agent: follow({agent: obs})[agent] for agent, obs in seen.items()}
            if rides:
                actions["household_2"][1:] = 1, -1
            seen, rewards, *_ = env.step(actions)
            total -= rewards["household_2"]
        return total

    (rule,) = sharing(["market-lyapunov"], steps=0, seeds=1, episode_days=3, n_households=4).rules
    assert rule["households"][2]["loyal_cost"] == approx(household_2(False))
    assert rule["households"][2]["gains"]["free riding"] == approx(
        household_2(False) - household_2(True)
    )
    gains = [max(*household["gains"].values(), 0) for household in rule["households"]]
    assert rule["exploitability"] == approx(sum(gains) / rule["loyal_cost"], abs=1e-5)


def test_who_is_better_off_alone_worked_by_hand():
    # The first's sun is worth 0.5 exported. Stored, only the second uses it.
    load, solar = [[0, 0], [0, 4]], [[4, 0], [0, 0]]
    options = exact(load, solar, [2, 3], Battery(100, 50, 50), export_price=0.5, least_share=1)
    rule = {"settlement": "market", "coordinator": lambda state: 1.0}
    plain, market = sharing({"a": "credit", "b": rule}, steps=0, seeds=1, **options).rules
    assert plain["households"][0]["no_battery_cost"] == approx(-2)
    assert "H1" in plain["better_off_with_none"]
    # It earns 3.2 for 4 kWh. The 2.56 that come out are rationed, so the second pays 7.68 for them.
    rebate = (7.68 - 3.2) / 2
    assert [h["loyal_cost"] for h in market["households"]] == approx([-3.2 - rebate, 12 - rebate])
    assert market["better_off_with_none"] == []


@pytest.mark.slow
def test_learners_find_the_scripted_gain():
    (rule,) = sharing(["credit"], steps=100_000, **SMALL).rules
    for household in rule["households"]:
        trained = household["gains"].pop("trained")
        assert trained > 0.95 * max(household["gains"].values()) > 0.05 * household["loyal_cost"]


@pytest.mark.slow
def test_the_command_scores_the_users_rule_and_writes_its_files(essm, tmp_path):
    (tmp_path / "my_rules.py").write_text(
        "def even(requests, limit, credit):\n"
        "    return requests.clip(0, limit[:, None] / requests.shape[1])\n"
        "rule = {'allocation': even}\n"
    )
    small = ("--episode-days", 2, "--n-households", 2, "--seeds", 2)
    flags = ("--steps", 1, "--json", "s.json", "--report", "s.html")
    status, output, _ = essm("sharing", "--rules", "accounts,my_rules:rule", *small, *flags)
    assert status == 0
    assert "lower bound" in output
    assert [r["allocation"] for r in SharingStudy.from_json(tmp_path / "s.json").rules] == [
        "credit",
        "even",
    ]
    assert (tmp_path / "s.html").read_text().count("data:image/png") == 1
    assert essm("compare", "--allocation", "my_rules:even", *small, "--json", "c.json")[0] == 0
    assert json.loads((tmp_path / "c.json").read_text())["setting"]["allocation"] == "even"


def test_one_rule_needs_no_label():
    rule = {"allocation": "proportional", "settlement": "accounts"}
    (found,) = sharing(rule, steps=0, seeds=1, episode_days=1, n_households=2).rules
    assert rule.items() <= found.items()


def test_a_stored_study_opens():
    study = SharingStudy.from_json(ROOT / "tests/samples/sharing_v1.json")
    assert study.summary()["exploitability"].idxmin() == "market"
    assert "<td>market</td>" in study._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rules": ["markte"]}, "Did you mean 'market'"),
        ({"rules": {"mine": np.minimum}}, "must be a dict of allocation"),
        ({"rules": ["credit"], "coordinator": "mpc"}, "no effect"),
        ({"settlement": "market"}, "what this study varies"),
        ({"n_households": 101}, "limit is 100"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        sharing(**arguments)


def test_transfers_reach_results_traces_fairness_and_the_report(essm, tmp_path):
    options = {"settlement": "market", "coordinator": "fitted", "episode_days": 2}
    (result,) = compare(["follow"], seeds=1, oracle=False, **options).results
    played = trace("follow", **options)
    assert played.groupby("household")["transfer"].sum().tolist() == approx(
        result["household_transfers"]
    )
    own = sum(np.array(result[f"household_{key}"]) for key in ("bills", "discomfort", "transfers"))
    assert fairness("follow", **options)["cost"].tolist() == approx(own)
    flags = ("--episode-days", 2, "--seeds", 1, "--no-oracle", "--report", "r.html")
    assert essm("compare", "--policies", "follow", "--settlement", "market", *flags)[0] == 0
    assert "<h2>Transfers</h2>" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_selfish_learners_stop_buying_for_the_commons():
    config = Config(episode_days=14, n_households=4)
    weights, bought = responses.learn(config, range(4), 100_000, together=True), []
    for factor in (0, 1):
        world = World(config, 1)
        policy = Deviation(world, Conduct(np.zeros((1, 4), int), factor * weights[None]))
        bought.append(trace_of(game_of(world, policy, [0]))["grid_to_battery"].sum())
    assert bought[1] < 0.1 * bought[0]


def test_it_says_who_pays_for_the_peak_and_what_a_driver_gains_by_chasing_prices():
    # At once, the car takes 4 kWh at 3. An hour later they cost 1, but its neighbour takes 6 then.
    load, price = np.zeros((24, 2)), np.where(np.arange(24) == 1, 1.0, 3.0)
    load[1, 1] = 6
    street = {"metering": Metering(True, 0, 0.5, 2, 1), "cars": Cars([[0, 0, 2, 4]], 4), "beta": 0}
    options = exact(load, 0 * load, price, Battery(0), published=True, **street)
    study = sharing(["credit"], seeds=1, steps=0, **options)
    driver, neighbour = study.rules[0]["households"]
    assert (driver["peak_charge"], neighbour["peak_charge"], driver["car_kwh"]) == approx((8, 4, 4))
    # The peak of 10 kW is then shared 8 to 12, so the driver saves 8 and the neighbour pays 8 more.
    assert driver["gains"]["chasing prices"] == approx(8, abs=1e-4)
    assert driver["cost_to_others_of_chasing"] == approx(8, abs=1e-4)
    assert peak_and_cars(study.rules[0])[0].rows[0] == ["H1", "8.00", "4.00", "8.00", "8.00"]
