"""Each tutorial runs as a notebook, and shows what its page says it does."""

import pytest
import tutorials

each_page = pytest.mark.parametrize("page", tutorials.pages(), ids=lambda page: page.stem)


@each_page
def test_the_notebook_is_the_page(page):
    stored = tutorials.notebook_path(page).read_text(encoding="utf-8")
    assert stored == tutorials.notebook(page), "Run: python docs/tools/refresh.py"


@pytest.mark.slow
@each_page
def test_a_tutorial_shows_what_its_page_says(page):
    pytest.importorskip("nbclient")
    faults = list(tutorials.drift(page, tutorials.run(page)))
    assert not faults, "\n".join([*faults, f"Run: python docs/tools/tutorials.py {page}"])


@pytest.mark.parametrize(
    ("found", "varies", "same"),
    [
        ("ppo 1,001  credit 2.6%", False, True),
        ("ppo 1,100 credit 2.5%", False, False),
        ("ppo 1,000 credit 2.8%", False, False),
        ("ppo 1,100 credit 9.9%", True, True),
        ("credit 1,000 ppo 2.5%", True, False),
        ("ppo credit 2.5%", True, False),
    ],
)
def test_what_counts_as_the_same_output(found, varies, same):
    assert tutorials.says_the_same("ppo 1,000 credit 2.5%", found, varies) == same


def test_another_picture_is_noticed():
    first, *others = sorted(tutorials.DOCS.glob("outputs/*.png"))
    alike = [tutorials.looks_the_same(first.read_bytes(), p.read_bytes()) for p in (first, *others)]
    assert alike == [True] + [False] * len(others)
