"""A sweep: every scheme at every BER and interval, over the same seeds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

from flexonc.control.plan import Plan
from flexonc.files import write_file
from flexonc.report import stats
from flexonc.report.stats import Estimate
from flexonc.result import Result
from flexonc.scenario.load import vary
from flexonc.scenario.model import Scenario
from flexonc.study.table import to_csv

PLOTS = {
    "goodput": ("goodput_kbps", "Goodput (kb/s)"),
    "delivery": ("delivery_ratio", "Delivery ratio (share of packets)"),
    "delay": ("mean_delay_s", "Mean delay (s)"),
}


class Point(NamedTuple):
    ber: float
    interval: float | None
    """None leaves each flow its own."""
    scheme: str


Cells = dict[Point, Sequence[Result]]
"""The runs of each point, by seed."""


@dataclass(frozen=True)
class Sweep:
    scenario: Scenario
    schemes: Sequence[str]
    bers: Sequence[float]
    intervals: Sequence[float | None]
    seeds: int

    def points(self) -> list[Point]:
        return [Point(*values) for values in product(self.bers, self.intervals, self.schemes)]

    def plans(self) -> Iterator[Plan]:
        for point in self.points():
            scenario = vary(self.scenario, ber=point.ber, interval=point.interval)
            for seed in range(1, self.seeds + 1):
                yield Plan(scenario, point.scheme, seed)

    def cells(self, results: Sequence[Result]) -> Cells:
        """`results` are in the order of `plans`."""
        size = self.seeds
        return {point: results[n * size : (n + 1) * size] for n, point in enumerate(self.points())}

    def write(self, results: Sequence[Result], folder: Path) -> list[Path]:
        from flexonc.report.sweep import sweep_page

        cells = self.cells(results)
        return [
            write_file(folder / "report.html", sweep_page(results)),
            write_file(folder / "sweep.csv", to_csv(results)),
            *(self._plot(cells, *what, folder / f"{name}.png") for name, what in PLOTS.items()),
        ]

    def _plot(self, cells: Cells, key: str, label: str, path: Path) -> Path:
        from flexonc.study import charts  # Matplotlib is slow to import

        def series(places: Sequence[tuple[float, float | None]]) -> charts.Series:
            return {
                name: [estimate(cells[Point(*place, scheme)], key) for place in places]
                for scheme, name in short_names(self.schemes).items()
            }

        name, ber = self.scenario.name, self.bers[0]
        chart = charts.Chart(len(self.intervals) if len(self.bers) > 1 else 1)
        if len(self.bers) > 1:
            for interval in self.intervals:
                title = f"{name}, a packet every {interval:g} s" if interval else name
                lines = series([(ber, interval) for ber in self.bers])
                chart.lines(charts.per_million(self.bers), lines, charts.BER_AXIS, label, title)
        else:
            values = series([(ber, interval) for interval in self.intervals])
            xs, title = [x for x in self.intervals if x is not None], f"{name}, BER {ber:g}"
            if len(xs) > 1:
                chart.lines(xs, values, charts.INTERVAL_AXIS, label, title)
            else:
                chart.bars([name], values, "", label, title)
        return chart.save(path, self.seeds)


def estimate(runs: Sequence[Result], key: str) -> Estimate:
    """A run that is not valid enters no mean."""
    return stats.mean(getattr(run, key) for run in runs if run.valid)


def short_names(schemes: Sequence[str]) -> dict[str, str]:
    """A scheme from a file goes by its class, where that tells it from the others."""
    short = [scheme.rpartition(":")[2] for scheme in schemes]
    return {
        s: name if short.count(name) == 1 else s for s, name in zip(schemes, short, strict=True)
    }
