"""The physics, once: arrays in and out, and no RL library."""
