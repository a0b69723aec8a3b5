"""`essm pretrain`."""

import shlex
from pathlib import Path

from essm_bench.commands.flags import Switch, check_outputs
from essm_bench.terminal import progress, say
from essm_bench.training import require_training
from essm_env.errors import InputError, check_count


def pretrain(
    out: Path = Path("pretrained.npz"),
    *,
    updates: int = 160_000,
    seed: int = 0,
    overwrite: Switch = False,
) -> None:
    """Train the policy pretrained anew, on made-up communities. It takes half an hour of one core.

    You need not run it to use that policy, which is shipped.

    Args:
        out: The file to write. Give it as a policy to the other commands.
        updates: How many steps of gradient descent to take, each on 1,024 slots.
        seed: Seeds the communities and the network.
        overwrite: Replace OUT if it exists.
    """
    require_training()
    check_count("--updates", updates)
    check_count("--seed", seed, 0)
    check_outputs(out)
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another --out, or add --overwrite.")
    from agents.pretraining import trainer

    with progress() as bar:
        task = bar.add_task("pretraining", total=1)
        command = f"essm pretrain --updates {updates} --seed {seed}"
        network = trainer.pretrain(
            updates, seed, command, lambda done: bar.update(task, completed=done)
        )
    network.save(out)
    say(f"Wrote {out}. To score it: essm compare --policies {shlex.quote(str(out))},pretrained,mpc")
