"""Adds a rule of one's own, and scores it beside the paper's and the market."""

from typing import Any

import numpy as np

from essm_bench import sharing


def debtors_last(requests: Any, limit: Any, credit: Any) -> Any:
    """Serve requests in full, the most credit first. The limit is (batch,), the rest (batch, n)."""
    ahead = credit[:, None, :] > credit[:, :, None]
    ahead |= (credit[:, None, :] == credit[:, :, None]) & np.tri(credit.shape[1], k=-1, dtype=bool)
    return np.clip(limit[:, None] - (ahead * requests[:, None, :]).sum(axis=2), 0, requests)


def flat_fee(slot: dict[str, Any]) -> Any:
    """A draw costs 1.3, a kWh put in earns 1, and the difference is shared equally."""
    paid = 1.3 * slot["discharge"] - slot["solar_to_battery"] - slot["grid_to_battery"]
    return paid - paid.mean(axis=1, keepdims=True)


rules = {
    "credit": "credit",
    "market": "market",
    "mine": {"allocation": debtors_last, "settlement": flat_fee},
}
study = sharing(rules, seeds=1, episode_days=14, steps=0)  # Leave steps out to train deviators too.
print(study.summary()[["loyal_gap", "exploitability", "jain_index"]])
