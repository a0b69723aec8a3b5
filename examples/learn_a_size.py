"""Learn a policy and the size of its battery together, by one gradient. It needs the extra jax.

The size is a number of the context, so JAX can differentiate an episode's cost by it. The cost of
owning the battery pulls the other way.

    python examples/learn_a_size.py [UPDATES]
"""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import optax

from essm_env import functional

DAYS, SMALLEST, LARGEST = 7, 5.0, 200.0
RENT = 0.25  # money a day, for each kWh of the battery

model = functional.make(
    scenario="paper",
    episode_days=DAYS,
    vary={"capacity_kwh": (SMALLEST, LARGEST)},
    action_mode="levels",
    observation="signals",
    allocation="proportional",
)


def size_of(parameters: Any) -> Any:
    return SMALLEST + (LARGEST - SMALLEST) * jax.nn.sigmoid(parameters["size"])


def episode_cost(parameters: Any, inputs: functional.Inputs, size: Any) -> Any:
    inputs = model.with_context(inputs, capacity_kwh=size)

    def step(carried: Any, _: Any) -> Any:
        state, obs = carried
        action = jnp.tanh(obs @ parameters["hidden"]) @ parameters["output"]
        state, obs, reward, _ = model.step(inputs, state, action)
        return (state, obs), reward

    rewards = jax.lax.scan(step, model.reset(inputs), length=model.episode_slots)[1]
    return RENT * DAYS * size - rewards.sum()


@jax.jit
def mean_cost(parameters: Any, episodes: functional.Inputs, size: Any) -> Any:
    return jax.vmap(episode_cost, (None, 0, None))(parameters, episodes, size).mean()


@jax.jit
def update(parameters: Any, moments: Any, episodes: functional.Inputs) -> Any:
    slopes = jax.grad(lambda own: mean_cost(own, episodes, size_of(own)))(parameters)
    steps, moments = optimiser.update(slopes, moments)
    return optax.apply_updates(parameters, steps), moments


signals, levels = len(model.observation_names), len(model.action_names)
parameters = {
    "hidden": jax.random.normal(jax.random.key(0), (signals, 32)) / signals**0.5,
    "output": jnp.zeros((32, levels)),  # Levels of 0 are self-consumption.
    "size": jnp.array(2.0),
}
updates = int(sys.argv[1]) if sys.argv[1:] else 300
rates = {"hidden": 0.01, "output": 0.003, "size": 0.05}
optimiser = optax.multi_transform(
    {name: optax.adam(optax.cosine_decay_schedule(rate, updates)) for name, rate in rates.items()},
    {name: name for name in rates},
)
moments, evaluation = optimiser.init(parameters), model.inputs(range(32))
for done in range(updates + 1):
    if done % max(updates // 5, 1) == 0:
        size = size_of(parameters)
        cost = mean_cost(parameters, evaluation, size)
        print(f"after {done:3} updates: {size:5.1f} kWh, and a week costs {cost:.1f}")
    first = 10_000 + 8 * done  # Seeds below 1000 are for evaluation.
    parameters, moments = update(parameters, moments, model.inputs(range(first, first + 8)))
