"""Every example, and every Python block in the documentation, runs."""

import re

import pytest
from helpers import ROOT, costs, example

from essm_bench import compare
from essm_bench.cli import _app

PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]


def blocks(language, pages=PAGES):
    for page in pages:
        found = re.findall(
            rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
        )
        yield from (pytest.param(code, id=f"{page.name}-{n}") for n, code in enumerate(found))


# A tutorial's blocks build on each other, so tests/docs runs those. Those that need JAX are
# run by tests/integration/functional, and the steps of devices.md by test_devices_in_results.py.
@pytest.mark.parametrize(
    "code",
    list(
        blocks(
            "python",
            [
                page
                for page in PAGES
                if not any(map(page.match, ("tutorial-*", "jax.md", "devices.md")))
            ],
        )
    ),
)
def test_a_snippet(code, tmp_path, monkeypatch):
    if "stable_baselines3" in code:
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    exec(compile(code, "snippet", "exec"), {})


def test_documented_commands_parse():
    import shlex

    text = "\n".join(block.values[0] for block in blocks("sh")).replace("\\\n", " ")
    commands = re.findall(r"^(?:\.venv/bin/)?essm (.*)$", text, re.M)
    assert len(commands) > 20
    for command in commands:
        words = shlex.split(command.partition(" > ")[0], comments=True)
        _app.parse_args(words, exit_on_error=False)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_example_has_a_test():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    assert all(f'example("{path.name}"' in source for path in (ROOT / "examples").glob("*.py"))


@pytest.mark.slow
def test_mixed_households():
    assert len(re.findall(r"sheds \d+% .* saves \d+", example("mixed_households.py"))) == 2


@pytest.mark.slow
def test_an_own_rule():
    rows = {line.split()[0]: line.split() for line in example("own_rule.py").splitlines()}
    assert float(rows["market"][2]) < float(rows["mine"][2]) < float(rows["credit"][2])


@pytest.mark.slow
def test_a_rollout_planner_improves_on_its_rule_and_does_not_see_the_future():
    output = example("rollout_planner.py", 4)
    assert costs(output)["rollout"] < costs(output)["usual"]
    assert re.findall("True|False", output) == ["False"] * 3


@pytest.mark.slow
def test_a_fitted_forecaster_is_worth_money(day_ahead):
    paid = costs(example("own_forecaster.py", 14))
    assert paid["oracle"] < paid["trees"] < paid["yesterday"]


@pytest.mark.slow
def test_from_meter_files_to_a_comparison(tmp_path):
    example("make_community.py", tmp_path)
    summary = compare(
        ["no-battery", "mpc"], scenario=next(tmp_path.glob("*.toml")), seeds=1
    ).summary()
    assert 0 < summary["gap_to_oracle"]["mpc"] < summary["gap_to_oracle"]["no-battery"]
