"""The site's settings refuse a broken link, and a page made with them needs no network."""

import re
import subprocess
import sys

import navigation
import pytest

pytestmark = pytest.mark.slow


def build(folder, root, link):
    pytest.importorskip("sphinx")
    (folder / "docs").mkdir()
    (folder / "README.md").write_text(f"# Front\n\n[A link]({link}) and $x^2$.\n")
    for pages in navigation.groups().values():
        for page in pages:
            (folder / page).write_text("# Title\n\n## Section\n")
    command = [sys.executable, "-m", "sphinx", "-qW", "-c", root / "docs/tools", ".", "site"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_a_page_has_its_equations_and_loads_nothing_from_elsewhere(tmp_path, root):
    assert build(tmp_path, root, "docs/model.md#section").returncode == 0
    page = (tmp_path / "site/index.html").read_text(encoding="utf-8")
    assert "<msup>" in page
    assert not re.findall(r'<(?:script|link|img)\b[^>]*"(?:https?:)?//', page)


@pytest.mark.parametrize("link", ["docs/nowhere.md", "docs/model.md#nowhere"])
def test_a_broken_link_fails_the_build(link, tmp_path, root):
    built = build(tmp_path, root, link)
    assert built.returncode != 0
    assert "nowhere" in built.stderr
