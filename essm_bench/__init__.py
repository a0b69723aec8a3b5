"""Scoring policies against the baselines, the optimum and the paper's bound.

The names in `__all__` are the public ones; the modules below are internal.
"""

from essm_bench.reporting.benchmark import Benchmark
from essm_bench.reporting.bills import Bills
from essm_bench.reporting.business_case import BusinessCase
from essm_bench.reporting.comparison import Comparison
from essm_bench.reporting.sharing_study import SharingStudy
from essm_bench.scoring.entry import Entry
from essm_bench.scoring.methods import TrainingSeeds
from essm_bench.scoring.traces import trace
from essm_bench.studies.benchmark import benchmark
from essm_bench.studies.billing import bills
from essm_bench.studies.business_case.study import size
from essm_bench.studies.fairness import fairness
from essm_bench.studies.matches import compare
from essm_bench.studies.sharing_rules import sharing
from essm_bench.workers import ray_session

__all__ = [
    "Benchmark",
    "Bills",
    "BusinessCase",
    "Comparison",
    "Entry",
    "SharingStudy",
    "TrainingSeeds",
    "benchmark",
    "bills",
    "compare",
    "fairness",
    "ray_session",
    "sharing",
    "size",
    "trace",
]
