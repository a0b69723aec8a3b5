"""What each household gains by departing from the loyal policy while the others keep to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from agents.responses import household_costs, learn
from agents.search import Searchers
from baselines.rules import price_deviation
from baselines.rules.deviation import SCRIPTS, WEIGHTS, Conduct
from essm_bench.workers import Workers
from essm_env.config import Config
from essm_env.engine.world import episode_keys, seeded
from essm_env.model.records import Floats

# The two searches by name, with whether the searcher counts its part of the charge that is left.
SEARCHES = {"searching": False, "searching as owner": True}
CHASING = "chasing prices"


def scripts_in(config: Config) -> dict[str, int]:
    """The scripts that can make a difference there, by name."""
    if not config.has_local_price:
        return {n: at for at, n in enumerate(SCRIPTS) if at and (n != CHASING or config.has_cars)}
    names = price_deviation.OF_DEVICES * bool(config.devices.size)
    names += price_deviation.OF_SHEDDING * config.sheds
    return {name: price_deviation.SCRIPTS.index(name) for name in names}


@dataclass(frozen=True)
class Deviations:
    """Plays departures on some seeds. Every result has (seeds, households) as its last axes."""

    config: Config
    seeds: range
    workers: Workers = field(default_factory=Workers)

    def costs_under(self, conduct: Conduct, searchers: Searchers | None = None) -> Floats:
        """For a `conduct`, and any `searchers`, with a row for each case."""
        keys, count = episode_keys(map(seeded, self.seeds)), len(conduct.scripts)
        cases, keys = np.arange(count).repeat(len(keys)), np.tile(keys, count)
        # A planner for each episode gains nothing from a batch, so those are shared out.
        apart = self.config.has_local_price
        jobs = {
            at: (
                self.config,
                Conduct._make(None if part is None else part[cases[own]] for part in conduct),
                keys[own],
                searchers and Searchers._make(part[cases[own]] for part in searchers),
            )
            for at, own in enumerate(np.arange(len(keys)).reshape(-1, 1 if apart else len(keys)))
        }
        done = dict(self.workers.run(household_costs, jobs))
        costs = np.concatenate([done[at] for at in jobs])
        return costs.reshape(count, len(self.seeds), -1)

    def scripted(self, households: Sequence[int], scripts: Sequence[int]) -> tuple[Floats, Floats]:
        """Costs when all are loyal, and (households, scripts, ...) when one is not."""
        cases = np.zeros((1 + len(households) * len(scripts), self.config.n_households), int)
        who, how = np.repeat(households, len(scripts)), np.tile(scripts, len(households))
        cases[np.arange(1, len(cases)), who] = how
        costs = self.costs_under(Conduct(cases))
        return costs[0], costs[1:].reshape(len(households), len(scripts), *costs[0].shape)

    def all_at_once(self, scripts: Sequence[int]) -> Floats:
        """(scripts, ...): costs when every household plays the same one."""
        return self.costs_under(Conduct(np.outer(scripts, np.ones(self.config.n_households, int))))

    def searching(self, households: Sequence[int]) -> Floats:
        """(SEARCHES, households, ...): costs when one plays its best trial in each slot."""
        as_owner, who = np.meshgrid(list(SEARCHES.values()), households, indexing="ij")
        loyal = Conduct(np.zeros((who.size, self.config.n_households), int))
        costs = self.costs_under(loyal, Searchers(who.ravel(), as_owner.ravel()))
        return costs.reshape(*who.shape, *costs.shape[1:])

    def trained(self, households: Sequence[int], steps: int) -> Floats:
        """(households, ...): costs when one plays the response that it has learned."""
        weights = np.zeros((len(households), self.config.n_households, *WEIGHTS))
        learned = learn(self.config, households, steps, False)
        weights[np.arange(len(households)), households] = learned
        return self.costs_under(Conduct(np.zeros(weights.shape[:2], int), weights))

    def all_selfish(self, steps: int, seed: int = 0) -> Floats:
        """Costs after all households have learned at once."""
        members = np.flatnonzero(self.config.owners.is_member).tolist()
        weights = np.zeros((1, self.config.n_households, *WEIGHTS))
        weights[0, members] = learn(self.config, members, steps, True, seed)
        return np.asarray(self.costs_under(Conduct(np.zeros(weights.shape[:2], int), weights))[0])
