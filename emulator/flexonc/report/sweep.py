"""`report.html` for a sweep: each figure against a swept setting, with a line a scheme."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from math import inf, isfinite
from typing import NamedTuple

from markupsafe import Markup

from flexonc.report import stats
from flexonc.report.charts import Axis, Part, Plot, bars
from flexonc.report.markup import legend, render
from flexonc.report.mesh_map import MeshMap
from flexonc.report.palette import looks
from flexonc.result import Result


class _Figure(NamedTuple):
    title: str
    unit: str
    of: Callable[[Result], float | None]
    most: float = inf


_FIGURES = (
    _Figure("Goodput", "kb/s", lambda result: result.goodput_kbps),
    _Figure("Delivered", "%", lambda result: 100 * result.delivery_ratio, 100),
    _Figure("Mean delay", "s", lambda result: result.mean_delay_s),
    _Figure("Fairness", "Jain's index", lambda result: result.fairness, 1),
    _Figure("Coded frames", "", lambda result: result.totals.get("coded_sent")),
    _Figure("Take-overs", "", lambda result: result.totals.get("rescued")),
    _Figure("Retransmissions", "", lambda result: result.totals.get("retransmissions")),
    _Figure("NACKs", "", lambda result: result.totals.get("nacks_received")),
)
_SETTINGS: dict[str, Callable[[Result], float]] = {
    "BER": lambda result: result.scenario.radio.ber,
    "Interval, s": lambda result: min((f.interval for f in result.scenario.flows), default=0),
}
_APART = 0.006
"""Of the width, between the schemes at one value, so that no error bar hides another."""
_MOST_TICKS = 7
_MOST_WARNINGS = 10


class _Point(NamedTuple):
    """The valid runs of one scheme, under one choice of the settings that vary."""

    scheme: str
    settings: tuple[float, ...]
    runs: int
    estimates: Mapping[_Figure, stats.Estimate]


def sweep_page(results: Sequence[Result], warnings: Sequence[str] = ()) -> str:
    """The first setting that varies goes across. Each value of the second has its own charts."""
    scenario = results[0].scenario
    varied = [name for name, of in _SETTINGS.items() if len(set(map(of, results))) > 1]
    seeds: dict[tuple[str, tuple[float, ...]], list[Result]] = defaultdict(list)
    for result in results:
        runs = seeds[result.scheme, tuple(_SETTINGS[name](result) for name in varied)]
        runs += [result] if result.valid else []
    points = [
        _Point(*key, len(runs), {figure: stats.mean(map(figure.of, runs)) for figure in _FIGURES})
        for key, runs in seeds.items()
    ]
    colours = {name: look.colour for name, look in looks(p.scheme for p in points).items()}
    styles = {scheme: f"scheme{number}" for number, scheme in enumerate(colours)}
    groups = defaultdict(list)
    for point in points:
        heading = f"{varied[1]}: {_written(point.settings[1])}" if len(varied) > 1 else ""
        groups[heading].append(point)

    def charts(group: list[_Point]) -> list[tuple[_Figure, Markup]]:
        return [
            (f, _lines(having, f, varied[0], styles) if varied else _bars(having, f, styles))
            for f in _FIGURES
            if (having := [point for point in group if point.estimates[f].samples])
        ]

    alerts = list(dict.fromkeys([*warnings, *(text for r in results for text in r.warnings)]))
    if len(alerts) > _MOST_WARNINGS:
        alerts[_MOST_WARNINGS:] = [f"and {len(alerts) - _MOST_WARNINGS} more"]
    mesh = MeshMap(scenario)
    return render(
        "sweep.html",
        scenario=scenario,
        runs=len(results),
        invalid=sum(not result.valid for result in results),
        warnings=alerts,
        fixed_ber=None if "BER" in varied else _written(scenario.radio.ber),
        colours={styles[scheme]: colour for scheme, colour in colours.items()},
        groups={heading: charts(group) for heading, group in groups.items()},
        columns=[*((name, "") for name in (*varied, "Runs")), *(f[:2] for f in _FIGURES)],
        table=[
            (
                p.scheme,
                styles[p.scheme],
                [*map(_written, p.settings), p.runs, *p.estimates.values()],
            )
            for p in sorted(points, key=lambda point: point.settings)
        ],
        mesh=mesh,
        first=results[0],
        routes=mesh.with_routes(results[0].flows),
    )


def _lines(
    points: Sequence[_Point], figure: _Figure, across: str, styles: Mapping[str, str]
) -> Markup:
    place_of, x = _across(across, sorted({point.settings[0] for point in points}))
    estimates = [point.estimates[figure] for point in points]
    most = min(max(estimate.mean + _margin(estimate) for estimate in estimates), figure.most)
    plot = Plot(x, Axis.up_to("", most))
    apart = (x.high - x.low) * _APART
    shifts = {scheme: (n - (len(styles) - 1) / 2) * apart for n, scheme in enumerate(styles)}
    lines = defaultdict(list)
    for point, estimate in zip(points, estimates, strict=True):
        at = place_of[point.settings[0]] + shifts[point.scheme]
        text = f"{point.scheme} at {_written(point.settings[0])}: {estimate}"
        plot.point(at, estimate.mean, _margin(estimate), styles[point.scheme], text)
        lines[point.scheme].append((at, estimate.mean))
    for scheme, line in lines.items():
        plot.line(sorted(line), styles[scheme], scheme)
    return plot.draw(f"{figure.title} by {across}") + legend((styles[s], s) for s in lines)


def _across(title: str, values: Sequence[float]) -> tuple[dict[float, float], Axis]:
    """A linear axis, unless the sorted `values` would crowd it: then they are evenly spaced."""
    span = values[-1] - values[0]
    if len(values) > 2 and values[2] - values[0] > span / 8:
        ticks = {tick: _written(tick) for tick in Axis.spanning(title, 0, values[-1]).ticks}
        return {value: value for value in values}, Axis(title, 0, values[-1] * 1.03, ticks)
    every = -(-len(values) // _MOST_TICKS)
    ticks = {at: _written(values[at]) for at in range(0, len(values), every)}
    axis = Axis(f"{title} (values evenly spaced)", -0.3, len(values) - 0.7, ticks)
    return {value: at for at, value in enumerate(values)}, axis


def _bars(points: Sequence[_Point], figure: _Figure, styles: Mapping[str, str]) -> Markup:
    estimates = {point.scheme: point.estimates[figure] for point in points}
    return bars([(s, [Part(e.mean, styles[s], s)], str(e)) for s, e in estimates.items()])


def _margin(estimate: stats.Estimate) -> float:
    return estimate.margin if isfinite(estimate.margin) else 0


def _written(value: float) -> str:
    if 0 < value < 1e-3:
        digits, exponent = f"{value:.5e}".split("e")
        return f"{float(digits):g}e{int(exponent)}"
    return f"{value:.6g}"
