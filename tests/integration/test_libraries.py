"""The examples that use other libraries."""

from helpers import example


def last_numbers(output, marker):
    return [float(line.split()[-1]) for line in output.splitlines() if marker in line]


def test_stable_baselines():
    rows = {line.split()[0]: line.split() for line in example("sb3_ppo.py", 10_000).splitlines()}
    assert float(rows["ppo"][1]) < float(rows["greedy"][1])


def test_supersuit():
    before, after = last_numbers(example("supersuit_ppo.py", 30_000), "saving")
    assert after > before + 500


def test_rllib():
    savings = last_numbers(example("rllib_households.py", 6), "iteration")
    assert savings[-1] > savings[0] + 200
