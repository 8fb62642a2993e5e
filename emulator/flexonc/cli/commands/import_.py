"""`flexonc import`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flexonc.errors import BadInput
from flexonc.files import make_folder, write_file
from flexonc.scenario.importing.convert import DEFAULT_FLOWS, import_map
from flexoncd.textfile import TextError, read_bytes


def command(
    file: Annotated[
        Path, Argument(help="NetJSON NetworkGraph, meshviewer.json, meshnet-lab JSON or GraphML.")
    ],
    out: Annotated[Path, Option(metavar="SCENARIO.toml", help="The scenario to write.")],
    flows: Annotated[int, Option(min=1, max=100, help="How many flows to add.")] = DEFAULT_FLOWS,
    all_links: Annotated[
        bool, Option("--all-links", help="Take cables and tunnels as radio links too.")
    ] = False,
    all_islands: Annotated[
        bool, Option("--all-islands", help="Keep every island, not only the largest.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Replace the file at --out.")] = False,
) -> None:
    """Turn the map of a real mesh into a scenario."""
    try:
        content = read_bytes(file)
    except TextError as error:
        raise BadInput(str(error)) from None
    _check_out(out, file, force)
    imported = import_map(content, str(file), flows, all_links, all_islands)
    if not os.path.isdir(out.parent):
        make_folder(out.parent)
    written = write_file(out, imported.to_toml(), replace=force)
    print(*imported.notes, sep="\n")
    print(f"Wrote {written}. Run it with: flexonc simulate {shlex.quote(str(written))}")


def _check_out(out: Path, file: Path, force: bool) -> None:
    if not os.path.exists(out):
        return
    if not out.is_file():
        raise BadInput(f"{out} is a folder or a device; give --out a file, such as mesh.toml")
    if out.samefile(file):
        raise BadInput(f"{out} is the map itself; give --out another name")
    if not force:
        raise BadInput(f"{out} exists; give --out another name, or add --force to replace it")
