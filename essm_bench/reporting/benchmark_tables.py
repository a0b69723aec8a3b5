"""The benchmark's document as tables."""

from statistics import median
from typing import Any

from essm_bench.reporting.tables import Table

Document = dict[str, Any]
FIGURES = {
    "gap_to_oracle": ("Cost above the optimum, %", 2),
    "saving_captured": ("Share of the possible saving over no battery, %", 1),
}


def _form(figure: float, decimals: int) -> str:
    return f"z.{decimals if abs(figure) < 10 else 1}f"


def with_range(middle: float, low: float, high: float, decimals: int) -> str:
    """The median of some training seeds, and their range in brackets."""
    form = _form(middle, decimals)
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def _shown(cell: dict[str, Any] | None, key: str, decimals: int) -> str:
    if cell is None:
        return "-"
    middle, low, high = (100 * cell[key][end] for end in ("median", "low", "high"))
    if low != high:
        return with_range(middle, low, high, decimals)
    form = _form(middle, decimals)
    interval = cell["runs"][0][f"{key}_ci"] if "runs" in cell and key == "gap_to_oracle" else None
    return f"{middle:{form}}" + ("" if interval is None else f" ±{100 * interval:{form}}")


def tables(document: Document) -> list[Table]:
    """Policies that saw the future stand in tables of their own, after the others."""
    honest = [row for row in document["policies"] if not row.get("saw_future")]
    others = [row for row in document["policies"] if row.get("saw_future")]
    apart = _tables(document, others, ": policies that saw the future") if others else []
    chosen = [name for name, own in document["scenarios"].items() if own.get("chosen")]
    where = f" in {', '.join(chosen)} only" if chosen else ""
    rankings = _headlines(honest, where) + _interquartile_means(honest, where)
    return rankings + _tables(document, honest, "") + apart


def _with_interval(found: dict[str, float]) -> list[str]:
    share, low, high = (f"{100 * found[key]:z.1f}" for key in ("saving_captured", "low", "high"))
    return [share, f"{low} to {high}"]


def _interquartile_means(policies: list[dict[str, Any]], where: str) -> list[Table]:
    ranked = [row for row in policies if row.get("iqm")]
    ranked.sort(key=lambda row: -row["iqm"]["saving_captured"])
    rows = [[row["policy"], *_with_interval(row["iqm"])] for row in ranked]
    title = f"Interquartile mean of the runs' shares of the saving{where}, %"
    return [Table(["policy", "interquartile mean", "95% interval"], rows, title)] if rows else []


def _headlines(policies: list[dict[str, Any]], where: str) -> list[Table]:
    """The ranking in each track. A policy that misses a scenario has no headline."""
    found = []
    for track in dict.fromkeys(row["track"] for row in policies if row.get("headline")):
        ranked = [row for row in policies if row["track"] == track and row["headline"]]
        ranked.sort(key=lambda row: -row["headline"]["saving_captured"])
        rows = [
            [
                row["policy"],
                *_with_interval(row["headline"]),
                _training(row, "steps"),
                _training(row, "cpu_seconds"),
            ]
            for row in ranked
        ]
        headers = ["policy", "mean", "95% interval", "training steps", "CPU seconds"]
        if all("decision_seconds" in run for row in ranked for run in _runs(row)):
            headers.append("CPU ms a decision")
            for cells, row in zip(rows, ranked, strict=True):
                cells.append(f"{1000 * median(run['decision_seconds'] for run in _runs(row)):.2f}")
        found.append(
            Table(headers, rows, f"Share of the possible saving{where}, %: the track for {track}")
        )
    return found


def _runs(row: dict[str, Any]) -> list[dict[str, Any]]:
    return [run for cell in row["scenarios"].values() for run in cell["runs"]]


def _training(row: dict[str, Any], key: str) -> str:
    """The median over its runs, if all of them give it."""
    values = [(run["training"] or {}).get(key) for run in _runs(row)]
    return "-" if None in values else f"{median(values):,.0f}"  # type: ignore[type-var]


def _tables(document: Document, policies: list[dict[str, Any]], whose: str) -> list[Table]:
    names = list(document["scenarios"])
    if document["protocol"] == 3:  # It has one scenario, so its figures fit side by side.
        played = [row for row in policies if row["mean"]]
        rows = [
            [row["policy"]]
            + [_shown(row["scenarios"].get(*names), key, n) for key, (_, n) in FIGURES.items()]
            for row in sorted(played, key=lambda row: row["mean"]["gap_to_oracle"]["median"])
        ]
        headers = ["policy", *(title.lower() for title, _ in FIGURES.values())]
        return [Table(headers, rows, f"Costs on {names[0]}{whose}")]
    return [
        Table(
            ["policy", *names, "mean"],
            [
                [row["policy"]]
                + [_shown(row["scenarios"].get(name), key, decimals) for name in names]
                + [_shown(row["mean"], key, decimals)]
                for row in policies
            ],
            title + whose,
        )
        for key, (title, decimals) in FIGURES.items()
    ]


def caption(document: Document) -> str:
    seeds = ", ".join(f"{name} {own['seeds']}" for name, own in document["scenarios"].items())
    text = f"essm {document['essm_version']}, protocol {document['protocol']}. Evaluation seeds: "
    text += f"{seeds}. ± is a 95% interval over them."
    if any(row.get("headline") or row.get("iqm") for row in document["policies"]):
        text += " Other intervals resample both evaluation and training seeds."
    for row in document["policies"]:
        counts = sorted({len(cell["runs"]) for cell in row["scenarios"].values()})
        if counts and counts[-1] > 1:
            text += f" {row['policy']} is the median and the range of "
            text += (
                f"{' to '.join(map(str, dict.fromkeys([counts[0], counts[-1]])))} training seeds."
            )
    return text
