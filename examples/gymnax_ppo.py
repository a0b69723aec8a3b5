"""PPO in JAX on the gymnax environment, with the rollouts and the updates all under `jit`.

Usage: python examples/gymnax_ppo.py [STEPS]

It needs the extra `jax`, and gymnax. jaxmarl_ippo.py trains households with the same `ppo`.
"""

import sys
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

from essm_bench import compare
from essm_env.functional import gymnax_env

Array = Any
COPIES, SLOTS, EPOCHS, MINIBATCHES = 128, 24, 4, 4
GAMMA, LAMBDA, CLIP = 0.95, 0.8, 0.2
# Without random_start, every episode would begin on a Monday.
OPTIONS: dict[str, Any] = {"reward": "saving", "episode_days": 7, "random_start": True}


class ActorCritic(nn.Module):
    actions: int

    @nn.compact
    def __call__(self, obs: Array) -> tuple[Array, Array, Array]:
        """The mean action, the logarithm of its spread, and the value."""

        def head(outputs: int) -> Array:
            hidden = nn.tanh(nn.Dense(64)(nn.tanh(nn.Dense(64)(obs))))
            return nn.Dense(outputs, kernel_init=nn.initializers.normal(0.01))(hidden)

        log_spread = self.param("log_spread", nn.initializers.constant(-1.0), (self.actions,))
        return head(self.actions), log_spread, head(1)[..., 0]


def log_likelihood(action: Array, mean: Array, log_spread: Array) -> Array:
    return jax.scipy.stats.norm.logpdf(action, mean, jnp.exp(log_spread)).sum(axis=-1)


def ppo(
    reset: Callable[..., Any], step: Callable[..., Any], actions: int, steps: int
) -> Callable[[Array], Array]:
    """Train for so many slots, over all copies, and return the policy of the mean action.

    `reset(key)` gives one copy's observation and state. `step(key, state, action)` gives those, the
    reward, whether the episode is over, and the observation to bootstrap from.
    """
    network, rounds = ActorCritic(actions), max(steps // (COPIES * SLOTS), 1)
    rate = optax.linear_schedule(2e-3, 0.0, rounds * EPOCHS * MINIBATCHES)
    optimiser = optax.chain(optax.clip_by_global_norm(0.5), optax.adam(rate))

    def play(carried: Any, key: Array) -> tuple[Any, Any]:
        weights, obs, state = carried
        keys, (mean, log_spread, value) = (
            jax.random.split(key, 1 + COPIES),
            network.apply(weights, obs),
        )
        action = mean + jnp.exp(log_spread) * jax.random.normal(keys[0], mean.shape)
        next_obs, state, reward, over, last_obs = jax.vmap(step)(keys[1:], state, action)
        surprise = reward + GAMMA * network.apply(weights, last_obs)[2] - value
        likelihood = log_likelihood(action, mean, log_spread)
        return (weights, next_obs, state), ((obs, action, likelihood, value), (surprise, over))

    def look_back(later: Array, slot: Any) -> tuple[Array, Array]:
        surprise, over = slot
        advantage = surprise + GAMMA * LAMBDA * jnp.where(over, 0.0, later)
        return advantage, advantage

    def loss(weights: Any, batch: Any) -> Array:
        obs, action, old_likelihood, old_value, advantage = batch
        mean, log_spread, value = network.apply(weights, obs)
        ratio = jnp.exp(log_likelihood(action, mean, log_spread) - old_likelihood)
        scaled = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        gain = jnp.minimum(ratio * scaled, ratio.clip(1 - CLIP, 1 + CLIP) * scaled)
        return 0.5 * ((value - old_value - advantage) ** 2).mean() - gain.mean()

    def learn(learner: Any, batch: Any) -> tuple[Any, None]:
        weights, moments = learner
        changes, moments = optimiser.update(jax.grad(loss)(weights, batch), moments)
        return (optax.apply_updates(weights, changes), moments), None

    @jax.jit
    def one_round(learner: Any, copies: Any, key: Array) -> tuple[Any, Any]:
        keys = jax.random.split(key, SLOTS + EPOCHS)
        (_, *copies), (seen, outcomes) = jax.lax.scan(play, (learner[0], *copies), keys[:SLOTS])
        _, advantage = jax.lax.scan(look_back, 0 * outcomes[0][0], outcomes, reverse=True)
        rows = [part.reshape(SLOTS * COPIES, *part.shape[2:]) for part in (*seen, advantage)]
        orders = jax.vmap(lambda key: jax.random.permutation(key, SLOTS * COPIES))(keys[SLOTS:])
        batches = [part[orders.reshape(EPOCHS * MINIBATCHES, -1)] for part in rows]
        return jax.lax.scan(learn, learner, batches)[0], copies

    copies = list(jax.vmap(reset)(jax.random.split(jax.random.key(0), COPIES)))
    weights = network.init(jax.random.key(1), copies[0])
    learner = weights, optimiser.init(weights)
    for key in jax.random.split(jax.random.key(2), rounds):
        learner, copies = one_round(learner, copies, key)
    mean_action = jax.jit(lambda obs: network.apply(learner[0], obs)[0].clip(-1, 1))
    jax.block_until_ready(learner)
    return lambda obs: np.asarray(mean_action(obs))


def train(steps: int) -> Callable[[Array], Array]:
    env, params = gymnax_env.make(**OPTIONS)

    def step(key: Array, state: Any, action: Array) -> tuple[Any, ...]:
        obs, state, reward, _, truncated, info = env.step(key, state, action, params)
        # The reward of one household is of about the size that a value network learns best.
        return obs, state, reward / env.model.n_households, truncated, info["final_observation"]

    return ppo(lambda key: env.reset(key, params), step, env.num_actions, steps)


if __name__ == "__main__":
    policy = train(int(sys.argv[1]) if len(sys.argv) > 1 else 3_000_000)
    rivals = {name: name for name in ("no-battery", "greedy", "credit")}
    scores = compare({"ppo": policy} | rivals, episode_days=7, oracle=False)
    print(scores.summary()[["total_cost", "total_cost_ci"]])
