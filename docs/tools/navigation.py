"""The manual's pages in their groups, for the site's sidebar and for the README."""

from stored import ROOT

GROUPS = {
    "Tutorials": {
        "docs/tutorial-train.md": "Train PPO, and score it against the optimum",
        "docs/tutorial-households.md": "See the commons fail, and prices mend it",
        "docs/tutorial-sizing.md": "Find out whether a battery pays for four neighbours",
    },
    "How-to guides": {
        "docs/install.md": "Extras, data sets, caches, and what later releases keep",
        "docs/planner.md": "Control any community with no training, on your own forecasts too",
        "docs/training.md": "Our trainers, and examples with other libraries",
        "docs/families.md": "Vary the battery, the tariff and the homes from episode to episode",
        "docs/jax.md": "The environment as pure JAX functions",
        "docs/your-policy.md": "Score a model from any library, for one agent or many",
        "docs/comparing.md": "Comparisons, the benchmark, fairness, sweeps and Ray",
        "docs/your-data.md": "Read your own meter files",
        "docs/tariffs.md": "State a real tariff, and see each month's bill",
        "docs/bills.md": "Give each member a statement, with shares of the battery and the roof",
        "docs/devices.md": "Add tanks, heat pumps, home batteries, or a device of your own",
        "docs/sizing.md": "Whether a battery pays, which size, and for whom",
    },
    "Explanation": {
        "docs/model.md": "The homes, the battery and the grid, with the equations",
        "docs/communities.md": "A shared meter, a peak charge, day-ahead prices, outages and cars",
        "docs/sharing.md": "Markets, the local price, and how well they withstand selfishness",
        "docs/methods.md": "What `fitted`, `pretrained` and `gradient` exploit",
        "docs/results.md": "What each policy costs, with the commands",
        "docs/published.md": "essm on other authors' benchmarks",
        "docs/performance.md": "Speed and memory",
    },
    "Reference": {
        "docs/glossary.md": "The terms of energy and of RL that essm uses",
        "docs/environment.md": "Options, rewards, episodes and seeds",
        "docs/entries.md": "Every entry, with its unit",
        "docs/scenarios.md": "The built-in ones, and how to make one from arrays",
        "docs/scenario-file.md": "Every key of the TOML file",
        "docs/baselines.md": "The built-in policies, and which plays which feature",
        "docs/commands.md": "Every command and flag",
        "docs/api.md": "Every public name",
    },
    "Development": {
        "docs/architecture.md": "How essm is built",
        "CONTRIBUTING.md": "How to test it and extend it",
    },
}


def groups() -> dict[str, dict[str, str]]:
    """Those of the pages that exist. The site refuses a page that is in no group."""
    return {
        group: {page: about for page, about in pages.items() if (ROOT / page).exists()}
        for group, pages in GROUPS.items()
    }
