"""The progress bar and the summary of one run."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from flexonc.control import conductor
from flexonc.result import Result

_MOST_ROWS = 40
_NODE_COLUMNS = {
    "native": "native_sent",
    "coded": "coded_sent",
    "resent": "retransmissions",
    "NACKs": "nacks_received",
    "rescued": "rescued",
    "queue full": "dropped_queue_full",
    "gave up": "dropped_retry_limit",
}


@contextmanager
def progress_bar(duration_s: float) -> Iterator[conductor.Watcher]:
    """A bar on a terminal. Elsewhere, a line for each fifth of the run."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TimeRemainingColumn()
    lines = 0
    with Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("Starting the nodes", total=duration_s)

        def show(progress: conductor.Progress) -> None:
            nonlocal lines
            if progress.stage == "routing":
                bar.update(task, description="Waiting for routes", refresh=True)
                return
            text = f"{progress.elapsed_s:.0f} of {duration_s:g} s, {progress.goodput_kbps:.1f} kb/s"
            bar.update(task, description=text, completed=progress.elapsed_s, refresh=True)
            fifths = int(5 * progress.elapsed_s / duration_s)
            if not console.is_terminal and fifths > lines:
                lines = fifths
                console.print(text)

        yield show


def print_summary(result: Result, console: Console) -> None:
    scenario, totals = result.scenario, result.totals
    console.print(_flow_table(result))
    console.print(_node_table(result))
    lines = [
        f"{scenario.name}: {result.scheme}, {scenario.routing} routes, BER {scenario.radio.ber:g},"
        f" seed {result.seed}; {result.measured_s:g} s in {result.wall_s:.1f} s",
        f"Goodput {result.goodput_kbps:.1f} kb/s, {result.delivery_ratio:.1%} delivered,"
        f" mean delay {_seconds(result.mean_delay_s)} s",
        f"{totals['coded_sent']} coded frames, {totals['rescued']} take-overs,"
        f" {sum(flow.corrupt for flow in result.flows)} corrupt payloads",
    ]
    for line in lines:
        console.print(Text(line), soft_wrap=True)
    for warning in result.warnings:
        console.print(Text(f"Warning: {warning}", style="yellow"), soft_wrap=True)
    if not result.valid:
        console.print("This run is not valid.", style="bold red")


def _table(title: str, first: str, *numbers: str) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column(first, overflow="fold")
    for heading in numbers:
        table.add_column(heading, justify="right")
    return table


def _flow_table(result: Result) -> Table:
    headings = "sent", "delivered", "duplicates", "corrupt", "kb/s", "delay, s"
    table = _table("Flows", "flow", *headings)
    for flow in result.flows[:_MOST_ROWS]:
        counts = map(str, (flow.sent, flow.delivered, flow.duplicates, flow.corrupt))
        name = Text(f"{flow.source} > {flow.destination}")
        table.add_row(name, *counts, f"{flow.goodput_kbps:.1f}", _seconds(flow.mean_delay_s))
    if len(result.flows) > _MOST_ROWS:
        table.caption = f"The first {_MOST_ROWS} of {len(result.flows)}; result.json has all."
    return table


def _node_table(result: Result) -> Table:
    table = _table("Nodes", "node", *_NODE_COLUMNS)
    nodes = result.nodes
    busiest = sorted(nodes, key=lambda name: -nodes[name]["payload_bytes"])[:_MOST_ROWS]
    for name in filter(busiest.__contains__, nodes):
        table.add_row(Text(name), *(str(nodes[name][key]) for key in _NODE_COLUMNS.values()))
    table.add_row("all", *(str(result.totals[key]) for key in _NODE_COLUMNS.values()), style="bold")
    if len(nodes) > _MOST_ROWS:
        table.caption = f"The busiest {_MOST_ROWS} of {len(nodes)}; result.json has all."
    return table


def _seconds(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"
