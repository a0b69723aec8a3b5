"""The names and flags that released programs rely on. Add to these pins; never change one."""

from dataclasses import fields
from itertools import chain

import pytest
from helpers import SAMPLES, described

import baselines
import essm_bench
import essm_env
from essm_bench.cli import _app
from essm_env.options import Options


def surface():
    """Every public name, option and flag, with the parameters of what can be called."""
    names = [f"option {field.name}" for field in fields(Options)]
    names += [f"policy {name}" for name in baselines.POLICY_NAMES]
    for package in (essm_env, baselines, essm_bench):
        for name in package.__all__:
            names += described(f"{package.__name__}.{name}", getattr(package, name))
    for command in (
        "compare",
        "benchmark",
        "reproduce",
        "sweep",
        "train",
        "sharing",
        "bills",
        "free-rider",
        "data fetch",
        "data inspect",
        "data init",
    ):
        app = _app
        for word in command.split():
            app = app[word]
        flags = (flag for argument in app.assemble_argument_collection() for flag in argument.names)
        names += [f"essm {command} {flag}" for flag in flags if flag.startswith("--")]
    return sorted(set(names))


def test_the_public_surface():
    pins = (path.read_text().splitlines() for path in SAMPLES.glob("public*.txt"))
    assert surface() == sorted(name for names in pins for name in names)


@pytest.mark.parametrize("command", ["pretrain", "size"])
def test_the_flags_of_a_command_with_pins_of_its_own(command):
    arguments = _app[command].assemble_argument_collection()
    flags = {flag for argument in arguments for flag in argument.names if flag.startswith("--")}
    pins = (path.read_text().splitlines() for path in SAMPLES.glob(f"flags_of_{command}_*.txt"))
    assert sorted(f"essm {command} {flag}" for flag in flags) == sorted(chain(*pins))
