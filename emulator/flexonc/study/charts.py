"""Line and bar charts of estimates, in the schemes' own looks."""

from collections.abc import Mapping, Sequence
from io import BytesIO
from math import ceil, isfinite
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexonc.files import write_file
from flexonc.report.palette import Look, looks
from flexonc.report.stats import Estimate

Series = Mapping[str, Sequence[Estimate]]
"""For each name, one estimate at each place on the x axis."""

BER_AXIS = "Bit error rate (errors per million bits)"
INTERVAL_AXIS = "Interval between a flow's packets (s)"


class Chart:
    """Panels, row by row, over one legend."""

    def __init__(self, panels: int = 1, columns: int = 2) -> None:
        columns = min(columns, panels)
        rows = ceil(panels / columns)
        size = (6.8 if columns == 1 else 4.8 * columns, 3.5 * rows + 0.8)
        self._figure = Figure(size, layout="constrained")
        self._free = [self._figure.add_subplot(rows, columns, n + 1) for n in range(panels)]
        self._looks: dict[str, Look] = {}

    def lines(
        self, xs: Sequence[float], series: Series, x_label: str, y_label: str, title: str
    ) -> Axes:
        axes = self._panel(series, x_label, y_label, title)
        for name, estimates in series.items():
            look = self._looks[name]
            axes.errorbar(
                xs,
                [estimate.mean for estimate in estimates],
                _margins(estimates),
                label=_plain(name),
                color=look.colour,
                marker=look.marker,
                linestyle=(0, look.dashes) if look.dashes else "-",
                linewidth=1.4,
                markersize=5.5,
                elinewidth=0.9,
                capsize=2.5,
            )
        return _from_zero(axes, series)

    def bars(
        self, groups: Sequence[str], series: Series, x_label: str, y_label: str, title: str
    ) -> Axes:
        """With a single group, the bars carry their own names."""
        axes = self._panel(series, x_label, y_label, title)
        alone, width = len(groups) == 1, 0.8 / len(series)
        offsets = [(rank + 0.5) * width - 0.4 for rank in range(len(series))]
        for offset, (name, estimates) in zip(offsets, series.items(), strict=True):
            axes.bar(
                [group + offset for group in range(len(groups))],
                [estimate.mean for estimate in estimates],
                width * (0.8 if alone else 1),
                yerr=_margins(estimates),
                label=None if alone else _plain(name),
                color=self._looks[name].colour,
                hatch=self._looks[name].hatch,
                edgecolor="white",
                error_kw={"elinewidth": 0.9, "capsize": 2.5},
            )
        if alone:
            axes.set_xticks(offsets, list(map(_plain, series)), rotation=20, ha="right")
        else:
            axes.set_xticks(range(len(groups)), list(map(_plain, groups)))
        axes.grid(False, axis="x")
        return _from_zero(axes, series)

    def save(self, path: Path, seeds: int) -> Path:
        entries: dict[str, Artist] = {}
        for axes in self._figure.axes:
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        note = f"Means of {seeds} seeds, with 95% intervals" if seeds > 1 else "One seed"
        if entries:
            room = int(self._figure.get_figwidth() * 12) // (max(map(len, entries)) + 8)
            self._figure.legend(
                list(entries.values()),
                list(entries),
                loc="outside lower center",
                ncols=ceil(len(entries) / ceil(len(entries) / max(room, 1))),
                title=note,
                title_fontsize="small",
                frameon=False,
                handlelength=3,
            )
        else:
            self._figure.supxlabel(note, fontsize="small")
        picture = BytesIO()
        self._figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
        return write_file(path, picture.getvalue())

    def _panel(self, series: Series, x_label: str, y_label: str, title: str) -> Axes:
        self._looks = looks([*self._looks, *series])
        axes = self._free.pop(0)
        axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
        axes.set_title(_plain(title), fontsize="medium")
        axes.grid(color="#e4e4e4")
        axes.spines[["top", "right"]].set_visible(False)
        return axes


def per_million(bers: Sequence[float]) -> list[float]:
    return [ber * 1e6 for ber in bers]


def _margins(estimates: Sequence[Estimate]) -> list[float]:
    return [estimate.margin if isfinite(estimate.margin) else 0 for estimate in estimates]


def _from_zero(axes: Axes, series: Series) -> Axes:
    if any(estimate.mean < 0 for estimates in series.values() for estimate in estimates):
        axes.axhline(0, color="black", linewidth=0.6)
    else:
        axes.set_ylim(bottom=0)
    return axes


def _plain(text: str) -> str:
    """Matplotlib takes dollars for mathematics, and hides a label that starts with `_`."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
