"""BenchMARL needs an older TorchRL, so `make test-all` runs this file in its own environment."""

from helpers import costs, example, last_numbers


def test_benchmarl():
    output = example("benchmarl_mappo.py", 4)
    [untrained], cost = last_numbers(output, "before training"), costs(output)
    assert cost["mappo"] < cost["no-battery"] < untrained
