"""Imports point one way."""

import ast

import pytest

LAYERS = ["essm_bench", "agents", "baselines", "essm_env"]


def modules(folder, at_import=False):
    names = set()
    for path in folder.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in tree.body if at_import else ast.walk(tree):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module)
    return names


def imported(folder):
    return {name.partition(".")[0] for name in modules(folder)}


@pytest.mark.parametrize("depth", range(len(LAYERS)))
def test_a_package_imports_none_above_it(depth, root):
    names = imported(root / LAYERS[depth])
    assert LAYERS[depth] in names
    assert names.isdisjoint(["train", *LAYERS[:depth]])


def test_the_model_uses_no_rl_library_or_solver(root):
    names = imported(root / "essm_env/model")
    assert "numba" in names
    assert names.isdisjoint({"gymnasium", "pettingzoo", "cvxpy", "torch"})


@pytest.mark.parametrize(
    ("package", "rooms"),
    [
        ("essm_bench", ["scoring", "reporting", "studies", "commands"]),
        (
            "essm_env/data",
            [
                "spelling",
                "stage1_cells",
                "stage2_channels",
                "stage3_series",
                "stage4_community",
                "template",
            ],
        ),
    ],
)
def test_a_room_imports_none_after_it(package, rooms, root):
    for at, room in enumerate(rooms):
        later = tuple(f"{package}/{name}".replace("/", ".") for name in rooms[at + 1 :])
        names = modules(root / package / room, at_import=True)
        assert names
        assert not [name for name in names if name.startswith(later)]
