"""The trainers that run on Stable-Baselines3."""
