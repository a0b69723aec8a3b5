"""Policies to compare with: the paper's, stronger ones, trained ones and the oracle.

The names in `__all__` are the public ones; the modules below are internal.
"""

from baselines.coordinators import make_coordinator
from baselines.policy import Policy
from baselines.registry import POLICY_NAMES, make_policy

__all__ = ["POLICY_NAMES", "Policy", "make_coordinator", "make_policy"]
