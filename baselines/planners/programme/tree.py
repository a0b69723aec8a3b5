"""The steps of a horizon, as a tree: the present slot is the root, and each future is a branch.

What is decided at the root is common to all futures, and all that follows is each future's own.
A step may last several slots, so that a long horizon stays small. The oracle's tree is one branch,
with a step for each slot.

With two futures of three steps, the nodes are numbered so:

    0 - 1 - 2 - 3
      \\ 4 - 5 - 6
"""

from typing import Any

import numpy as np

from essm_env.model.records import Floats, Ints


class Tree:
    """From the slots that each step lasts, the root's 1 included, and the futures' chances.

    Attributes:
        paths: (futures, steps): each future's nodes, from the root on.
        before: The node before each, and -1 for the root.
        slots: How many slots each node lasts.
        ahead: How many slots pass before each begins.
        chance: That of reaching each.
    """

    def __init__(self, lengths: Ints, chances: Floats) -> None:
        self.lengths, self.chances, later = lengths, chances, len(lengths) - 1
        self.paths = np.arange(len(chances))[:, None] * later + np.arange(1 + later)
        self.paths[:, 0] = 0
        self.before = np.append(-1, self.paths[:, :-1])
        self.slots = self.by_node(lengths[None])
        self.ahead = self.by_node((lengths.cumsum() - lengths)[None])
        self.chance = np.append(1.0, chances.repeat(later))

    def __len__(self) -> int:
        return len(self.before)

    def by_node(self, values: Floats | Ints) -> Any:
        """A value for each node, from (futures, steps), or from one row for all futures."""
        nodes = np.empty(len(self), values.dtype)
        nodes[self.paths] = values
        return nodes


def one_future(slots: int) -> Tree:
    return Tree(np.ones(slots, np.int64), np.ones(1))
