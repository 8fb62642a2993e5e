"""One run from the command line: its folder, its progress bar and its summary."""

from collections.abc import Callable
from pathlib import Path

import typer
from rich.console import Console

from flexonc.control.plan import Plan
from flexonc.files import result_folder, write_file
from flexonc.report.terminal import print_summary, progress_bar
from flexonc.result import FILE_NAME, Result


def carry_out(plan: Plan, runner: Callable[..., Result], out: Path | None, force: bool) -> None:
    name = f"{plan.scenario.name}-{plan.scheme.rpartition(':')[2]}"
    with result_folder(out, name, FILE_NAME, force) as folder:
        with progress_bar(plan.scenario.duration) as watcher:
            result = runner(plan, watcher)
        path = write_file(folder / FILE_NAME, result.to_json(), replace=force)
    print_summary(result, Console(highlight=False))
    print(f"Wrote {path}")
    if not result.valid:
        raise typer.Exit(1)
