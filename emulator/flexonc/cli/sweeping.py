"""Many runs from the command line: their flags, their progress bar and their table of means."""

import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from flexonc.control.plan import Plan
from flexonc.errors import BadInput
from flexonc.files import result_folder
from flexonc.report import stats
from flexonc.result import Result
from flexonc.scenario.model import Scenario
from flexonc.study.runner import Watcher, run_all
from flexonc.study.sweep import PLOTS, Sweep, estimate, short_names
from flexoncd.schemes import SHIPPED, load_scheme

Seeds = Annotated[int, typer.Option(min=1, max=10_000, help="How many seeds, counted from 1.")]
Emulate = Annotated[bool, typer.Option("--emulate", help="Run on namespaces, as emulate does.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Runs at a time. By default, one a core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on Dask: tcp://HOST:PORT.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write, or to resume. By default in results/."),
]

_MOST_WARNINGS = 5


def words(flag: str, given: Sequence[str] | None) -> list[str]:
    """The values of a flag that takes commas and may be repeated, each once."""
    values = [word.strip() for text in given or () for word in text.split(",") if word.strip()]
    if given and not values:
        raise BadInput(f"{flag} is empty; give it values with commas between them")
    return list(dict.fromkeys(values))


def numbers(flag: str, given: Sequence[str] | None) -> list[float]:
    values = set()
    for word in words(flag, given):
        try:
            values.add(float(word))
        except ValueError:
            raise BadInput(f"{flag}: '{word}' is not a number; write as in 0.1,5e-5") from None
    return sorted(values)


def shipped_schemes(scenario: Scenario) -> list[str]:
    """All that can run on this scenario."""
    placed = len(scenario.positions()) == len(scenario.nodes)
    usable = [name for name in SHIPPED if placed or not load_scheme(name).needs_positions]
    for name in SHIPPED.keys() - usable:
        print(f"Leaving out {name}: it needs the position of every node", file=sys.stderr)
    return usable


def folder_for(out: Path | None, name: str) -> Path:
    """The default is the same each time, so that the same command resumes."""
    return out or Path("results", re.sub(r"[^\w.+-]+", "_", name)[:100])


def carry_out(
    sweep: Sweep, folder: Path, emulate: bool, jobs: int | None, scheduler: str | None
) -> None:
    results = gather(list(sweep.plans()), folder, emulate, jobs, scheduler)
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
    console.print(_means(sweep, results))
    print("Wrote", ", ".join(map(str, sweep.write(results, folder))))
    conclude(results)


def gather(
    plans: Sequence[Plan], folder: Path, emulate: bool, jobs: int | None, scheduler: str | None
) -> list[Result]:
    store = folder / "runs"
    with result_folder(folder, "", "", force=True), _progress_bar() as watcher:
        try:
            return run_all(
                plans, store, emulate=emulate, jobs=jobs, scheduler=scheduler, watcher=watcher
            )
        except KeyboardInterrupt:
            print(f"Stopped. The same command resumes from {store}.", file=sys.stderr)
            raise


def conclude(results: Sequence[Result]) -> None:
    """Show the runs' warnings, and fail if a run is not valid."""
    warnings = Counter(warning for result in results for warning in result.warnings)
    for warning, count in warnings.most_common(_MOST_WARNINGS):
        print(f"Warning, in {count} of {len(results)} runs: {warning}", file=sys.stderr)
    if invalid := sum(not result.valid for result in results):
        print(f"{invalid} of {len(results)} runs are not valid.", file=sys.stderr)
        raise typer.Exit(1)


@contextmanager
def _progress_bar() -> Iterator[Watcher]:
    """A bar on a terminal. Elsewhere, a line for each tenth of the runs."""
    console = Console(stderr=True, highlight=False)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    shown: int | None = None
    with Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=False,  # no thread may be writing while the workers are forked
        disable=not console.is_terminal,
        speed_estimate_period=3600,
    ) as bar:
        task = bar.add_task("Runs", total=None)

        def show(done: int, total: int) -> None:
            nonlocal shown
            tenths = 10 * done // total
            if shown is None:
                console.print(f"{total} runs: {done} stored, {total - done} to do")
                bar.reset(task, total=total, completed=done)
            elif tenths > shown and not console.is_terminal:
                console.print(f"{done} of {total} runs done")
            shown = tenths
            bar.update(task, completed=done, refresh=True)

        yield show


def _means(sweep: Sweep, results: Sequence[Result]) -> Table:
    scenario, names, cells = sweep.scenario, short_names(sweep.schemes), sweep.cells(results)
    base = sweep.schemes[0]
    seeds = f"means of {sweep.seeds} seeds ± 95% interval" if sweep.seeds > 1 else "one seed"
    title = f"{scenario.name}, {scenario.routing} routes, {scenario.duration:g} s: {seeds}"
    table = Table(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    table.collapse_padding = True
    timed = sweep.intervals[0] is not None
    for heading in ("BER", *["every, s"] * timed, "scheme"):
        table.add_column(heading, overflow="fold")
    for heading in ("goodput, kb/s", "delivered", "delay, s", f"× {names[base]}"):
        table.add_column(Text(heading), justify="right", overflow="fold")
    for point, runs in cells.items():
        pairs = zip(runs, cells[point._replace(scheme=base)], strict=True)
        valid = [(a.goodput_kbps, b.goodput_kbps) for a, b in pairs if a.valid and b.valid]
        gain = stats.ratio([a for a, _ in valid], [b for _, b in valid])
        table.add_row(
            f"{point.ber:g}",
            *[str(point.interval)] * timed,
            Text(names[point.scheme]),
            *(str(estimate(runs, key)) for key, _ in PLOTS.values()),
            "" if point.scheme == base else str(gain),
            end_section=len(names) > 1 and point.scheme == sweep.schemes[-1],
        )
    return table
