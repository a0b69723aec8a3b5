"""Episodes that start from a random key, as gymnax and JaxMARL expect.

Inputs cannot be made under `jit`. So a pool of episodes is made beforehand, and a key picks one.
"""

import jax
import jax.numpy as jnp

from essm_env.functional.engine import Engine, slot_of
from essm_env.functional.records import Array, Inputs, State

# Seeds below 1000 are for evaluation, and those just above for validation.
TRAINING_SEEDS = range(10_000, 10_128)


def pick(engine: Engine, pool: Inputs, key: Array) -> tuple[Array, State]:
    """One of the pool's episodes at random, and its first state."""
    engine.check(pool, as_a_pool=True)
    episode = jax.random.randint(key, (), 0, len(pool.soc))
    opening = jax.tree.map(lambda values: jnp.asarray(values)[episode], pool[1:])
    return episode, engine.open(slot_of(pool, (episode, 0)), *opening)


def advance(
    engine: Engine, pool: Inputs, episode: Array, state: State, action: Array
) -> tuple[State, Array, Array, dict[str, Array]]:
    engine.check(pool, as_a_pool=True)
    return engine.step(lambda slot: slot_of(pool, (episode, slot)), state, action)


def observe(engine: Engine, state: State) -> Array:
    """In single precision, as the libraries' spaces are, even where JAX works in double."""
    return engine.observe(state).astype(jnp.float32)
