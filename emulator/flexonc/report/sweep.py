"""`report.html` for a sweep: each figure against a swept setting, with a line a scheme."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from markupsafe import Markup

from flexonc.report.charts import Axis, Part, Plot, bars
from flexonc.report.markup import colour, figure, legend, render
from flexonc.report.mesh_map import MeshMap
from flexonc.scenario.model import Scenario
from flexoncd.schemes import SHIPPED

Setting = float | str


class Estimate(NamedTuple):
    mean: float
    margin: float | None
    """Half of the 95% confidence interval. None for a single run."""


class Point(NamedTuple):
    """The runs of one scheme under one choice of the swept settings."""

    scheme: str
    settings: Mapping[str, Setting]
    runs: int
    figures: Mapping[str, Estimate]
    """By their keys in a result, or in its `totals`."""


class _Figure(NamedTuple):
    title: str
    unit: str
    factor: float = 1


_FIGURES = {
    "goodput_kbps": _Figure("Goodput", "kb/s"),
    "delivery_ratio": _Figure("Delivered", "%", 100),
    "mean_delay_s": _Figure("Mean delay", "s"),
    "fairness": _Figure("Fairness", "Jain's index"),
    "coded_sent": _Figure("Coded frames", "a run"),
    "rescued": _Figure("Take-overs", "a run"),
    "retransmissions": _Figure("Retransmissions", "a run"),
    "nacks_received": _Figure("NACKs", "a run"),
}
_SETTINGS = {"ber": "bit error rate", "interval": "seconds between packets"}
_MOST_TICKS = 7


def render_sweep(scenario: Scenario, points: Sequence[Point], warnings: Sequence[str] = ()) -> str:
    """The first setting that varies goes across. Each choice of the others has its own charts."""
    keys = list(dict.fromkeys(key for point in points for key in point.settings))
    values = {key: list(dict.fromkeys(p.settings.get(key, "") for p in points)) for key in keys}
    varied = [key for key in keys if len(values[key]) > 1]
    schemes = list(dict.fromkeys(point.scheme for point in points))
    order = list(dict.fromkeys([*SHIPPED, *schemes]))  # a scheme has one colour on every page
    styles = {scheme: colour(order.index(scheme)) for scheme in schemes}
    figures = {key: f for key, f in _FIGURES.items() if any(key in p.figures for p in points)}
    groups = defaultdict(list)
    for point in points:
        groups[", ".join(_setting(point, key) for key in varied[1:])].append(point)

    def chart(group: list[Point], key: str) -> Markup:
        having = [point for point in group if key in point.figures]
        return _lines(having, key, varied[0], styles) if varied else _bars(having, key, styles)

    mesh = MeshMap(scenario)
    return render(
        "sweep.html",
        scenario=scenario,
        warnings=warnings,
        runs=sum(point.runs for point in points),
        fixed=[_setting(points[0], key) for key in keys if key not in varied],
        groups={
            heading: [
                (shown, chart(group, key))
                for key, shown in figures.items()
                if any(key in point.figures for point in group)
            ]
            for heading, group in groups.items()
        },
        columns=[*varied, "Runs", *(f"{f.title}, {f.unit}" for f in figures.values())],
        table=[
            (
                point.scheme,
                styles[point.scheme],
                [_written(point.settings.get(key, "")) for key in varied]
                + [str(point.runs), *(_estimate(point, key) for key in figures)],
            )
            for point in points
        ],
        mesh=mesh,
        routes=mesh.with_routes(
            [(f"{flow.source} → {flow.destination}", flow.path or ()) for flow in scenario.flows]
        ),
    )


def _lines(points: Sequence[Point], key: str, across: str, styles: Mapping[str, str]) -> Markup:
    place_of, x = _across(across, [point.settings.get(across, "") for point in points])
    factor = _FIGURES[key].factor
    most = max(mean + (margin or 0) for mean, margin in (point.figures[key] for point in points))
    plot = Plot(x, Axis.up_to(_FIGURES[key].unit, factor * most))
    for scheme, style in styles.items():
        line = []
        for point in (point for point in points if point.scheme == scheme):
            at, (mean, margin) = place_of[point.settings.get(across, "")], point.figures[key]
            text = f"{scheme}, {_setting(point, across)}: {_estimate(point, key)}"
            plot.point(at, factor * mean, margin and factor * margin, style, text)
            line.append((at, factor * mean))
        plot.line(sorted(line), style, scheme)
    keys = legend((style, scheme) for scheme, style in styles.items())
    return plot.draw(f"{_FIGURES[key].title} by {x.title}") + keys


def _across(key: str, settings: Sequence[Setting]) -> tuple[dict[Setting, float], Axis]:
    """Numbers go on a linear axis. Words, and numbers that would crowd it, are evenly spaced."""
    title, values = _SETTINGS.get(key, key), list(dict.fromkeys(settings))
    numbers = sorted(value for value in values if not isinstance(value, str))
    if len(numbers) == len(values):
        values = list(numbers)
        span = numbers[-1] - numbers[0]
        if len(numbers) > 2 and numbers[2] - numbers[0] > span / 25:
            ticks = Axis.spanning(title, numbers[0], numbers[-1]).ticks
            labels = {tick: _written(tick) for tick in ticks}
            axis = Axis(title, numbers[0] - span / 30, numbers[-1] + span / 30, labels)
            return {number: number for number in numbers}, axis
    every = -(-len(values) // _MOST_TICKS)
    labels = {at: _written(values[at]) for at in range(0, len(values), every)}
    return {v: at for at, v in enumerate(values)}, Axis(title, -0.3, len(values) - 0.7, labels)


def _bars(points: Sequence[Point], key: str, styles: Mapping[str, str]) -> Markup:
    return bars(
        [
            (p.scheme, [Part(p.figures[key].mean, styles[p.scheme], p.scheme)], _estimate(p, key))
            for p in points
        ]
    )


def _estimate(point: Point, key: str) -> str:
    if key not in point.figures:
        return figure(None)
    (mean, margin), factor = point.figures[key], _FIGURES[key].factor
    return figure(factor * mean) + ("" if margin is None else f" ± {figure(factor * margin)}")


def _setting(point: Point, key: str) -> str:
    return f"{key} {_written(point.settings.get(key, ''))}"


def _written(value: Setting) -> str:
    if isinstance(value, str | bool):
        return str(value)
    if 0 < abs(value) < 1e-3:
        digits, exponent = f"{value:.5e}".split("e")
        return f"{float(digits):g}e{int(exponent)}"
    return f"{value:.6g}"
