"""The flag that names a lab. It is apart from `options`, whose imports would slow `exec` down."""

from typing import Annotated

from typer import Option

LabName = Annotated[str, Option("--name", metavar="LAB", help="Tells several labs apart.")]
