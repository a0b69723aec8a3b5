"""Learning: the Stable-Baselines3 bridge and the trainers.

`agents.vec_env.BatteryVecEnv` and `agents.vec_env.HouseholdVecEnv` are public, and need the `train`
extra. The rest is internal: train with `essm train`.
"""
