"""Imports point one way."""

import ast
import graphlib

import pytest

LAYERS = ["essm_bench", "agents", "baselines", "essm_env"]


def modules(place):
    """All that a file or a folder imports, inside functions too."""
    names = set()
    for path in place.rglob("*.py") if place.is_dir() else [place.with_suffix(".py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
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
        (
            "essm_env",
            [
                *("model", "scenarios", "data", "loading", "options", "family", "config"),
                *("observed", "engine"),
                *("gym_env", "vector_env", "zoo_env", "functional"),
            ],
        ),
        ("essm_bench", ["scoring", "reporting", "studies", "template", "commands"]),
        (
            "essm_env/data",
            [
                "spelling",
                "stage1_cells",
                "stage2_channels",
                "stage3_series",
                "stage4_community",
            ],
        ),
    ],
)
def test_a_room_imports_none_after_it(package, rooms, root):
    for at, room in enumerate(rooms):
        later = tuple(f"{package}/{name}".replace("/", ".") for name in rooms[at + 1 :])
        names = modules(root / package / room)
        assert names
        assert not [name for name in names if name.startswith(later)]


def test_no_modules_import_each_other_in_a_circle(root):
    paths = [path for layer in LAYERS for path in (root / layer).rglob("[!_]*.py")]
    graph = {
        ".".join(path.relative_to(root).with_suffix("").parts): modules(path) for path in paths
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("essm_bench.reporting.page") < order.index("essm_bench.reporting.comparison")
