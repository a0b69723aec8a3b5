"""Policies that solve for the whole community: one slot, a horizon, or the episode."""
