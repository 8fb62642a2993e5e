"""`flexonc report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from flexonc.errors import BadInput
from flexonc.report.page import write_report
from flexonc.result import FILE_NAME, load_result


def command(
    stored: Annotated[Path, Argument(metavar="DIR", help="A run's folder, or its result.json.")],
) -> None:
    """Make report.html again from a stored result."""
    file = stored / FILE_NAME if stored.is_dir() else stored
    if not file.exists() and (stored / "sweep.csv").exists():
        raise BadInput(
            f"{stored} holds a sweep. Give its `flexonc sweep` command again, which reuses the"
            f" stored runs, or name one file of {stored / 'runs'} for the page of that run"
        )
    result = load_result(file)
    try:
        page = write_report(result, file)
    except (LookupError, ValueError, ArithmeticError) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".splitlines()[:2])
        raise BadInput(f"{file} is damaged: its parts do not agree ({cause})") from None
    print(f"Wrote {page}")
