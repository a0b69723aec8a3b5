"""`essm benchmark`."""

from pathlib import Path

from essm_bench.commands import flags
from essm_bench.commands.flags import WorkerFlags
from essm_bench.reporting import benchmark_tables
from essm_bench.scoring.stored import write_json
from essm_bench.studies import benchmark as study
from essm_bench.terminal import say
from essm_bench.workers import Workers
from essm_env.files import write_whole

_MOST_JOBS = 4


def benchmark(
    *,
    policies: str = "",
    protocol: int = 1,
    json: Path | None = None,
    markdown: Path | None = None,
    workers: WorkerFlags = None,
) -> None:
    """Score your policies beside ours, by a fixed protocol over the built-in scenarios.

    It uses up to four cores, unless --jobs says otherwise.

    Args:
        policies: Your policies, separated by commas. Name each as for compare, or as label=policy.
            {scenario} stands for the scenario's name. Folders that match one pattern, or policies
            with one label, count as training seeds of one method, as in
            "mine=runs/{scenario}/seed-*".
        protocol: Protocol 1 has five scenarios. Protocol 2 adds street and the policy mpc-lp, ranks
            households that act alone apart, and gives one headline score with an interval.
        json: Write every figure to this file.
        markdown: Write the tables to this file.
    """
    from joblib import cpu_count

    flags.check_outputs(json, markdown)
    workers = workers or Workers(jobs=min(cpu_count(), _MOST_JOBS))
    document = study.benchmark(flags.words(policies), workers, protocol)
    if json:
        write_json(json, document)
    if markdown:
        write_whole(markdown, benchmark_tables.markdown(document))
    for table in benchmark_tables.tables(document):
        flags.show(table)
    written = (f"Wrote {path}" for path in (json, markdown) if path)
    for line in ("", benchmark_tables.caption(document), *document["notes"], *written):
        say(line)
