import csv
import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import cost, episode, exact, make, rough
from pytest import approx
from scipy import stats

from baselines import POLICY_NAMES, make_policy
from baselines.planners import optimum
from baselines.registry import SHIPPED_NAMES
from essm_bench import Comparison, compare, trace
from essm_bench.scoring.entry import entrant
from essm_bench.scoring.play import evaluation_options
from essm_bench.scoring.worth import learned_worth
from essm_env import Battery, InputError


def test_every_figure_follows_from_the_trace():
    battery = Battery(12, 2, 2, wear_per_kwh=0.01)
    scenario = rough(
        slot_minutes=30, battery=battery, export_price=0.02, carbon=np.linspace(0.1, 0.9, 96)
    )
    result = compare(["credit"], seeds=2, first_seed=4, scenario=scenario).results[1]
    t = trace("credit", 5, scenario=scenario)
    imported, shed = t.grid_to_load + t.grid_to_battery, t.demand_max - t.load
    bill = t.price * imported - t.export_price * t.spilled + 0.01 * t.discharge
    discomfort = (t.alpha * shed**2 / t.hours).sum()
    expected = {
        "seed": 5,
        "slots": 96,
        "bill": bill.sum(),
        "discomfort": discomfort,
        "total_cost": bill.sum() + discomfort,
        "cost_per_kwh": bill.sum() / t.load.sum(),
        "curtailment_rate": t.spilled.sum() / t.pv.sum(),
        "shed_rate": shed.sum() / t.demand_max.sum(),
        "qos_margin": (t.beta - shed / (t.demand_max - t.demand_min))
        .groupby(t.household)
        .mean()
        .min(),
        "co2_kg": (imported * t.carbon).sum(),
        "peak_import_kw": 2 * imported.groupby(t.slot).sum().max(),
        "household_bills": bill.groupby(t.household).sum().tolist(),
    }
    for key, value in expected.items():
        assert result[key] == approx(value), key


def test_results_are_the_environments_for_the_same_seed_and_intervals_are_paired():
    comparison = compare(["greedy", "oracle"], seeds=3, first_seed=7, episode_days=2)
    costs = np.reshape([result["total_cost"] for result in comparison.results], (2, 3))
    env = make(episode_days=2)
    assert costs[0, 2] == approx(cost(episode(env, make_policy("greedy", env), seed=9)))
    row, ratio = comparison.summary().loc["greedy"], costs[0].sum() / costs[1].sum()
    gaps = ratio - 1 + (costs[0] - ratio * costs[1]) / costs[1].mean()  # the ratio, linearised
    for key, values in (("total_cost", costs[0]), ("gap_to_oracle", gaps)):
        low, high = stats.ttest_1samp(values, 0).confidence_interval()
        assert (row[key], row[f"{key}_ci"]) == approx(
            ((low + high) / 2, (high - low) / 2), rel=1e-3
        )


def test_the_bound_separates_the_controller_from_no_battery():
    credit, idle = compare(["credit", "no-battery"], seeds=1, episode_days=14).results
    assert credit["bound_printed"] == approx(1.32, abs=0.01)
    assert (credit["within_bound_printed"], idle["within_bound_corrected"]) == (True, False)


def test_any_callable_factory_or_model_is_a_policy():
    class Model:
        action_space = make(action_mode="value").action_space

        def predict(self, obs, deterministic):
            return np.zeros(1), None

    policies = {
        "function": lambda obs: np.tile([-1, -1, 0], 10),
        "factory": lambda env: make_policy("no-battery", env),
        "name": "no-battery",
        "model": Model(),
    }
    costs = compare(policies, seeds=2, episode_days=2, jobs=2).summary()["total_cost"]
    assert costs["function"] == costs["factory"] == costs["name"]
    values = [
        cost(episode(make(action_mode="value", episode_days=2), lambda _: [0], seed))
        for seed in (0, 1)
    ]
    assert costs["model"] == approx(np.mean(values))
    with pytest.raises(InputError, match=r"'wrong' failed.*shape"):
        compare({"wrong": lambda obs: [0]}, episode_days=1)


def test_measured_data_is_played_on_its_test_weeks(fontana):
    comparison = compare(["no-battery"], scenario=fontana, seeds=1, oracle=False)
    assert (comparison.setting["split"], comparison.results[0]["slots"]) == ("test", 13 * 168)
    assert comparison.results[0]["bill"] == approx(6554.08, abs=0.01)


def test_an_oracle_that_is_too_large_or_inexact_gets_a_note(monkeypatch):
    # A single home cannot buy and draw at once, as the bound's relaxation does at negative prices.
    inexact = compare(["oracle"], scenario=rough(households=1, prices=(-0.5, 0.2)), seeds=1)
    assert "lower bound" in inexact.notes[0]
    assert not inexact.results[0]["optimum_is_exact"]
    monkeypatch.setattr(optimum, "MAX_SIZE", 100)
    large = compare(["credit", "oracle"], seeds=1, episode_days=1)
    assert [(r["policy"], r["gap_to_oracle"]) for r in large.results] == [("credit", None)]
    assert "left out" in large.notes[0]


def test_a_policy_that_breaks_the_qos_bound_is_named():
    notes = compare(["shed-only", "no-battery"], scenario=rough(beta=0.05), qos="track").notes
    assert "Under shed-only," in notes[0]


def test_an_optimum_of_nothing_gives_no_gap():
    comparison = compare(["no-battery"], **exact([[0.0]] * 24, [[1.0]] * 24, 0.3))
    assert comparison.summary()["gap_to_oracle"].isna().all()


def test_the_command_writes_json_and_csv(essm, tmp_path):
    status, output, errors = essm(
        "compare", "--episode-days", 2, "--seeds", 2, "--json", "r.json", "--csv", "r.csv"
    )
    assert (status, errors) == (0, "")
    assert all(
        name in output for name in ("credit", "greedy", "learned", "fitted", "mpc", "oracle")
    )
    document = json.loads((tmp_path / "r.json").read_text())
    assert document["format_version"] == 1
    assert (
        Comparison.from_json(tmp_path / "r.json").results
        == compare(episode_days=2, seeds=2).results
    )
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [float(row["total_cost"]) for row in rows] == [
        r["total_cost"] for r in document["results"]
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare --policies credit,gredy", "Did you mean 'greedy'"),
        ("compare --policies credit,credit", "Two policies"),
        ("compare --policies ,", "at least one"),
        ("compare --policies .", "not a training run's folder"),
        ("compare --policies math:sqrt --episode-days 1", "'math:sqrt' failed"),
        ("compare --scenario fontanna", "Did you mean 'fontana'"),
        ("compare --scenario missing.toml", "missing.toml"),
        ("compare --seeds 0", "seeds"),
        ("compare --seeds many", "--seeds"),
        ("compare --first-seed -1", "first_seed"),
        ("compare --jobs 0", "jobs"),
        ("compare --json .", "is a folder"),
        ("compare --json a --csv a", "Two outputs"),
        ("compare --sedes 3", "--seeds"),
        ("compar", "compare"),
        ("data fetch fontanna", "Did you mean 'fontana'"),
        ("data fetch fontana --from nowhere.whl", "nowhere.whl"),
        ("sweep capacity --values 1,x", "--values"),
        ("sweep V --policies greedy", "has a V"),
        ("sweep V --battery-price 1", "over capacity"),
        ("sweep --plot a.pdf", "PNG"),
        ("compare --policies fractions:Decimal.nothing", "Cannot load"),
        ("compare --policies zipfile:ZipFile", "Cannot load"),
        ("free-rider --household 10", "--household"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(arguments, message, essm, tmp_path):
    status, _, errors = essm(*arguments.split())
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_users_names_stay_text_everywhere(essm, tmp_path, root):
    name = "=<script>$x^$[red]\x1b[2J.npz"
    (tmp_path / name).write_bytes((root / "baselines/shipped/learned-paper.npz").read_bytes())
    flags = (
        "--episode-days",
        2,
        "--seeds",
        2,
        "--csv",
        "r.csv",
        "--report",
        "r.html",
        "--fairness",
    )
    status, output, _ = essm("compare", "--policies", f"{name},credit", *flags)
    assert status == 0
    assert "=<script>$x^$[red]\\x1b[2J" in output
    assert "\x1b" not in output
    assert (tmp_path / "r.csv").read_text().splitlines()[1].startswith("'=<script>")

    tags, parser, html = [], HTMLParser(), (tmp_path / "r.html").read_text()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(html)
    assert "script" not in dict(tags)
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert len(sources) == 7
    assert all(source.startswith("data:image/png") for source in sources)
    assert not re.search("https?://", html)


def test_fontanas_homes_under_spot_prices_as_the_manual_writes_them(
    real_data, root, essm, tmp_path
):
    text = (
        (root / "docs/scenario-file.md").read_text().rpartition("```toml\n")[2].partition("```")[0]
    )
    (tmp_path / "spot.toml").write_text(text)
    (tmp_path / "aemo").symlink_to(real_data / "aemo_nsw_2024")
    (tmp_path / "citylearn_challenge_2022_phase_all").symlink_to(real_data / "citylearn_2022")
    names = [name for name in POLICY_NAMES if name not in (*SHIPPED_NAMES, "follow")]
    results = compare(names, scenario="spot.toml", seeds=1, n_households=3, episode_days=28).results
    assert [result["policy"] for result in results] == names
    assert all(r["total_cost"] >= r["optimum"] and r["optimum_is_exact"] for r in results)
    pytest.importorskip("stable_baselines3")
    assert essm("train", "--scenario", "spot.toml", "--steps", 3000, "--n-households", 1)[0] == 0


@pytest.mark.slow
def test_the_learned_values_in_the_report_are_those_that_it_acts_on(essm, tmp_path):
    flags = ("--episode-days", 3, "--seeds", 1, "--no-oracle", "--report", "r.html")
    assert essm("compare", "--policies", "fitted,credit", *flags)[0] == 0
    assert (tmp_path / "r.html").read_text().count(" has learned") == 1
    worth = learned_worth(entrant("fitted"), evaluation_options({"episode_days": 14}), 0)
    assert (np.diff(worth.by_hour) < 0).all()
    # Before the morning peak the first kWh saves a standard price at least, and a peak one at most.
    assert 0.8 * 1.286 < worth.by_hour[5, 0] < 0.8 * 1.6257 * 1.02
    assert worth.line == approx((138.8 - worth.charge_kwh) / 69.48, abs=0.01)
