"""Frames of the slot just played: the battery, each household's flows and credit, and the price."""

import io
import sys
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from essm_env.engine.stepping import Outcome
from essm_env.engine.world import World
from essm_env.errors import plain, printable
from essm_env.model import features as having
from essm_env.model.demand import REAL, demand_kw
from essm_env.model.entries import REPORT
from essm_env.model.grid import fraction
from essm_env.model.metering import has_demand_charge
from essm_env.model.records import Floats
from essm_env.scenarios.ranges import plain_context

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Key, label, colour, and the side of the axis: up serves the load, down leaves the home.
FLOWS = (
    ("grid_to_load", "grid to load", "#999999", 1),
    ("discharge", "battery to load", "#0072b2", 1),
    ("solar_to_battery", "solar to battery", "#e69f00", -1),
    ("grid_to_battery", "grid to battery", "#cc79a7", -1),
    ("spilled", "solar spilled", "#d55e00", -1),
)
# What a feature adds to a frame's values. A car's need and time are those after the slot.
_WITH_A_FEATURE = {
    having.SHARED_METER: ("from_neighbours", "to_neighbours"),
    having.SELLING: ("sold",),
    having.PEAK_CHARGE: ("peak_charge",),
    having.FIXED_CHARGE: ("fixed_charge",),
    having.CARS: ("car_kwh", "car_need", "hours_left"),
}
_MOST_SHOWN = 40
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class _Frame(NamedTuple):
    title: str
    soc: float
    capacity: float
    names: list[str]
    values: dict[str, Floats]
    ledger: str  # the value that tells where each household stands
    extras: list[str]  # the values that the scenario's features bring
    import_kw: float | None  # the community's, with a shared meter, cars or devices
    peaks_kw: list[float]  # the demand so far under each charge


class Renderer:
    def __init__(self, world: World) -> None:
        self._world, self._mode = world, world.config.options.render_mode
        self._last: Floats | None = None
        self._window: Figure | None = None
        self._output: Any = None  # the place in a notebook

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None, "_output": None}

    def note(self, outcome: Outcome | None) -> None:
        """Keep a step's outcome for the next frame, or forget it at a reset."""
        self._last = outcome and outcome.report.copy()
        if outcome is None:  # A new episode may be in another cell.
            self._output = None
        if self._mode == "human":
            self.render(0)

    def render(self, k: int) -> Any:
        if self._mode is None:
            warnings.warn("render() needs the option render_mode.", stacklevel=3)
            return None
        frame = self._frame(k)
        if self._mode == "ansi":
            return _text(frame)
        if self._mode == "human":
            return self._show_in_notebook(frame) if _in_notebook() else self._show(frame)
        canvas = _canvas(frame)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _show_in_notebook(self, frame: _Frame) -> None:
        """One picture that each frame replaces."""
        display, png = sys.modules["IPython.display"], io.BytesIO()
        _canvas(frame).print_png(png)
        if self._output is None:
            self._output = display.display(display.Image(png.getvalue()), display_id=True)
        else:
            self._output.update(display.Image(png.getvalue()))

    def _show(self, frame: _Frame) -> None:
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure("essm", figsize=(8, 4.8))
        if self._window.canvas.required_interactive_framework is None:  # There is no screen.
            print(printable(_text(frame), sys.stdout))
            return
        self._window.clear()
        _draw(self._window, frame)
        pyplot.pause(0.25)

    def _frame(self, k: int) -> _Frame:
        world, config = self._world, self._world.config
        world.require_reset()
        store = world.state.stores[k]
        soc, slot = store["soc"], int(store["slot"])
        now = world.inputs(k, max(slot - 1, 0), 1).grid[0, 0]
        day, minute = divmod(int(now["clock"]) * config.scenario.slot_minutes, 1440)
        title = (
            f"slot {slot} of {config.episode_slots}   "
            f"{_DAYS[day]} {minute // 60:02}:{minute % 60:02}   "
            f"price {now['price']:.3f} {plain(config.scenario.currency)}/kWh"
        )
        if now["import_limit"] == 0:
            title += "   OUTAGE"
        shown = min(config.n_households, _MOST_SHOWN)
        if shown < config.n_households:
            title += f"   (first {shown} of {config.n_households} households)"
        report = np.zeros((len(config.report_rows), shown))
        if self._last is not None and slot:  # It has only the rows that this environment needs.
            report[: self._last.shape[1]] = self._last[k, :, :shown]
        values: dict[str, Floats] = dict(zip(config.report_rows, report, strict=True))
        for name in ("credit", "balance"):
            values[name] = world.state.accounts[name][k, :shown]
        ledger = (
            "balance" if config.has_balance else "transfer" if config.has_transfer else "credit"
        )
        if config.posted_key:
            title += f"   next {config.posted_key.replace('_', ' ')} {store['posted_value']:.3f}"
        names = [plain(name) for name in config.scenario.source.household_names(shown)]
        if config.has_cars:
            cars = world.state.devices[k, : len(config.plug_names), :shown]
            values["car_need"] = cars["need"].sum(axis=0)
            values["hours_left"] = cars["slots_left"].max(axis=0) * config.slot_hours
        extras = [
            key for f, keys in _WITH_A_FEATURE.items() if f in config.features for key in keys
        ]
        extras += config.report_rows[len(REPORT) :]
        capacity = config.capacity_in(plain_context(world.context, k))
        return _Frame(title, soc, capacity, names, values, ledger, extras, *self._imports(k))

    def _imports(self, k: int) -> tuple[float | None, list[float]]:
        """The import of all households, shown or not, and each charge's demand so far."""
        config, store = self._world.config, self._world.state.stores[k]
        metering, kwh = config.scenario.metering, float(store["last_import_kwh"])
        if not (metering.shared or config.devices.size):
            return None, []
        charges = self._world.state.demands[k, REAL] if has_demand_charge(metering) else ()
        return kwh / config.slot_hours, [float(demand_kw(charge)) for charge in charges]


def _in_notebook() -> bool:
    return "IPython.display" in sys.modules and hasattr(
        sys.modules["IPython"].get_ipython(), "kernel"
    )


def _canvas(frame: _Frame) -> Any:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.8), dpi=100)
    _draw(figure, frame)
    return FigureCanvasAgg(figure)


def _text(frame: _Frame) -> str:
    filled = round(30 * frame.soc / frame.capacity) if frame.capacity else 0
    keys = ["pv", "load", *(key for key, *_ in FLOWS), *dict.fromkeys(["credit", frame.ledger])]
    keys += ["unserved"] * bool(frame.values["unserved"].any())
    keys += frame.extras
    width = max(len(name) for name in [*frame.names, "kWh"])
    lines = [
        frame.title,
        f"battery [{'#' * filled:.<30}] {frame.soc:.1f} of {frame.capacity:.1f} kWh",
        *([] if frame.import_kw is None else [_import_line(frame)]),
        f"{'kWh':<{width}} " + " ".join(f"{key:>7}" for key in keys),
    ]
    for i, name in enumerate(frame.names):
        cells = (f"{frame.values[key][i]:>{max(len(key), 7)}.2f}" for key in keys)
        lines.append(f"{name:<{width}} " + " ".join(cells))
    return "\n".join(lines) + "\n"


def _import_line(frame: _Frame) -> str:
    peaks = ", ".join(f"{kw:.1f}" for kw in frame.peaks_kw)
    return f"import {frame.import_kw:.1f} kW" + (f"   peak so far {peaks} kW" if peaks else "")


def _draw(figure: "Figure", frame: _Frame) -> None:
    # The battery, the households' flows, their credits, the import, and the cars (vehicles).
    lowest = "bc" if frame.import_kw is None else "ic"
    rows = ["bf", "iv", lowest] if "car_kwh" in frame.extras else ["bf", lowest]
    heights = [2] + [1] * (len(rows) - 1)
    axes = figure.subplot_mosaic(";".join(rows), width_ratios=[1, 8], height_ratios=heights)
    figure.subplots_adjust(left=0.08, right=0.98, top=0.82, bottom=0.15, wspace=0.22)
    figure.suptitle(frame.title, parse_math=False, wrap=True)
    battery, flows, credits = axes["b"], axes["f"], axes["c"]
    battery.bar(0, frame.soc, width=1, color="#0072b2")
    battery.set(xlim=(-0.5, 0.5), ylim=(0, frame.capacity or 1), xticks=[], ylabel="battery, kWh")
    at = np.arange(len(frame.names))
    taken, fed = (np.maximum(sign * frame.values["device_kwh"], 0) for sign in (1, -1))
    own = np.minimum(frame.values["pv"] + fed, frame.values["load"] + taken)
    flows.bar(at, own, color="#f0e442", label="own to load" if fed.any() else "solar to load")
    ends = {1: own, -1: np.zeros(len(at))}
    for kwh, label, colour, side in _layers(frame):
        flows.bar(at, side * kwh, bottom=ends[side], color=colour, label=label)
        ends[side] = ends[side] + side * kwh
    if (unserved := frame.values["unserved"]).any():
        flows.bar(at, unserved, bottom=ends[1], color="black", label="unserved")
        ends[1] = ends[1] + unserved
    flows.set(xticks=[], ylabel="kWh", ylim=(1.1 * min(*ends[-1], -1), 1.1 * max(*ends[1], 1)))
    tight = {"ncols": 5, "fontsize": 8, "columnspacing": 0.8, "handlelength": 0.8}
    style: dict[str, Any] = tight if frame.extras else {"ncols": 3, "fontsize": 9}
    flows.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, **style)
    credits.bar(at, frame.values[frame.ledger], color="#009e73")
    credits.set_ylabel(frame.ledger + ("" if frame.ledger == "transfer" else ", kWh"))
    credits.set_xticks(at, frame.names, rotation=45, ha="right", fontsize=8, parse_math=False)
    if frame.import_kw is not None:
        _draw_import(axes["i"], frame.import_kw, frame.peaks_kw)
    if "v" in axes:
        _draw_cars(axes["v"], frame.values)


def _layers(frame: _Frame) -> list[tuple[Floats, str, str, int]]:
    """`FLOWS` in kWh, with sales, and with what passes between neighbours told apart."""
    kwh, more = dict(frame.values), []
    if "from_neighbours" in frame.extras:
        # Neighbours supply loads and purchases pro rata, and take solar and sales likewise.
        supplied = fraction(kwh["from_neighbours"], kwh["grid_to_load"] + kwh["grid_to_battery"])
        taken = fraction(kwh["to_neighbours"], kwh["spilled"] + kwh["sold"])
        more.append((supplied * kwh["grid_to_load"], "neighbours to load", "#009e73", 1))
        more.append((taken * kwh["spilled"], "solar to neighbours", "#8fd6c2", -1))
        kwh["grid_to_load"] = (1 - supplied) * kwh["grid_to_load"]
        kwh["spilled"] = (1 - taken) * kwh["spilled"]
    if "sold" in frame.extras:
        more.append((kwh["sold"], "sold from battery", "#56b4e9", -1))
    return [(kwh[key], label, colour, side) for key, label, colour, side in FLOWS] + more


def _draw_import(axes: Any, import_kw: float, peaks_kw: list[float]) -> None:
    axes.bar(0, import_kw, width=1, color="#999999")
    top = 1.3 * max(import_kw, *peaks_kw, 1)
    axes.set(xlim=(-0.5, 0.5), ylim=(0, top), xticks=[], ylabel="import, kW")
    for peak_kw in peaks_kw:
        axes.axhline(peak_kw, color="#d55e00")
        axes.text(0, peak_kw + 0.02 * top, f"peak {peak_kw:.1f}", ha="center", fontsize=8)


def _draw_cars(axes: Any, values: dict[str, Floats]) -> None:
    """What each car took in the slot, and above that what it still needs and by when."""
    at, took, need = np.arange(len(values["car_kwh"])), values["car_kwh"], values["car_need"]
    axes.bar(at, took, color="#0072b2", label="charged")
    bars = axes.bar(at, need, bottom=took.clip(0), color="#c6dff0", label="still needed")
    labels = [f"{hours:.3g} h" if hours else "" for hours in values["hours_left"]]
    axes.bar_label(bars, labels, fontsize=7)
    axes.set(
        xticks=[], ylabel="cars, kWh", ylim=(min(*took, 0), 2 * max(*(took.clip(0) + need), 1))
    )
    axes.legend(ncols=2, loc="upper right", frameon=False, fontsize=8, borderpad=0)
