"""No page or picture of the manual has drifted from the stored figures or from the source."""

import json

import pictures
import pytest
import refresh
import stored


@pytest.mark.parametrize("page", refresh.pages(), ids=lambda page: page.name)
def test_a_page_is_up_to_date(page):
    text = page.read_text(encoding="utf-8")
    assert refresh.refreshed(text) == text, "Run: python docs/tools/refresh.py"


def test_the_pictures_are_up_to_date():
    assert not pictures.outdated(), "Run: python docs/tools/refresh.py"


def test_a_picture_of_other_numbers_is_outdated():
    assert not pictures.PICTURES[0]._replace(numbers=lambda: {"paper": {"mpc": 1}}).is_current()


@pytest.fixture
def costs(tmp_path, monkeypatch):
    (tmp_path / "figures").mkdir()
    document = {
        "format_version": 1,
        "essm_version": "9.9",
        "command": "measure",
        "columns": {"Policy": None, "Cost": "{:,.0f} ±{:.0f}", "Gap": "{:.1%}"},
        "rows": [["`a`", [1234.4, 5.2], 0.1234], ["b", None, 0.5]],
    }
    (tmp_path / "figures/costs.json").write_text(json.dumps(document))
    monkeypatch.setattr(stored, "DOCS", tmp_path)


def test_a_stale_table_is_rewritten(costs):
    page = "Before\n<!-- begin costs.json -->\n| old |\n<!-- end -->\nAfter\n"
    assert refresh.refreshed(page).splitlines() == [
        *("Before", "<!-- begin costs.json -->", ""),
        *("| Policy | Cost | Gap |", "|---|--:|--:|"),
        *("| `a` | 1,234 ±5 | 12.3% |", "| b |  | 50.0% |", ""),
        *("Measured with essm 9.9 by `measure`.", "", "<!-- end -->", "After"),
    ]


def test_a_stale_figure_is_rewritten_except_in_code(costs):
    line = "It is (**9%<!-- costs.json a Gap -->**) dearer.\n"
    code = f"```text\n{line}```\n"
    assert refresh.refreshed(line + code) == line.replace("9%", "12.3%") + code


@pytest.mark.parametrize(
    "page",
    [
        "1<!-- costs.json c Gap -->",
        "1<!-- costs.json a Cost -->",
        "<!-- begin costs.json -->\nText that must not be lost\n",
    ],
)
def test_a_wrong_comment_is_refused(page, costs):
    with pytest.raises((LookupError, ValueError)):
        refresh.refreshed(page)
