"""`flexonc exec`."""

from typing import Annotated

import typer

from flexonc.cli.lab_option import LabName
from flexonc.errors import RunFailed
from flexonc.lab import line
from flexonc.network.lacks import Lack
from flexonc.network.programs import run_inside


def command(
    node: Annotated[str, typer.Argument(metavar="NODE", help="The node to run it in.")],
    program: Annotated[
        list[str], typer.Argument(metavar="COMMAND", help="After --, a program and its arguments.")
    ],
    name: LabName = line.DEFAULT_NAME,
) -> None:
    """Run a program in a node of a lab, and end with its exit status."""
    with line.connect(name) as lab:
        entrance, handles = line.request(lab, request="exec", node=node)
    try:
        status = run_inside(handles, entrance["hostname"], entrance["files"], program)
    except Lack as lack:
        raise RunFailed(str(lack)) from None
    except OSError as error:  # as when the lab has just ended
        raise RunFailed(f"cannot start a program in the lab '{name}': {error.strerror}") from None
    raise typer.Exit(status)
