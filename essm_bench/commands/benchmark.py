"""`essm benchmark`."""

from pathlib import Path

from essm_bench.commands import flags
from essm_bench.commands.flags import WorkerFlags
from essm_bench.reporting import benchmark_tables
from essm_bench.studies import benchmark as study
from essm_bench.terminal import say
from essm_bench.workers import Workers

_MOST_JOBS = 4


def benchmark(
    *,
    policies: str = "",
    protocol: int = 1,
    scenarios: str | None = None,
    json: Path | None = None,
    markdown: Path | None = None,
    latex: Path | None = None,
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
            Protocol 3 does the same on the family estate alone, and times each decision.
        scenarios: Play only these of the protocol's scenarios, separated by commas.
        json: Write every figure to this file.
        markdown: Write the tables to this file.
        latex: The same in LaTeX.
    """
    from joblib import cpu_count

    flags.check_outputs(json, markdown, latex)
    workers = workers or Workers(jobs=min(cpu_count(), _MOST_JOBS))
    chosen = None if scenarios is None else flags.words(scenarios)
    found = study.benchmark(
        flags.words(policies), protocol=protocol, scenarios=chosen, **vars(workers)
    )
    outputs = (json, found.to_json), (markdown, found.to_markdown), (latex, found.to_latex)
    for path, write in outputs:
        if path:
            write(path)
    document = vars(found)
    for table in benchmark_tables.tables(document):
        flags.show(table)
    written = (f"Wrote {path}" for path in (json, markdown, latex) if path)
    for line in ("", benchmark_tables.caption(document), *document["notes"], *written):
        say(line)
