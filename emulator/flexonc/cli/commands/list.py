"""`flexonc list`."""

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from flexonc.scenario.load import load_scenario, shipped
from flexoncd.schemes import DEFAULT, SHIPPED


def command() -> None:
    """The scenarios and the schemes that come with flexonc."""
    table = Table(
        Column("Scenario", no_wrap=True),
        Column("Nodes", justify="right"),
        Column("Flows", justify="right"),
        "Description",
        box=None,
        pad_edge=False,
    )
    for name in shipped():
        scenario = load_scenario(name)
        counts = str(len(scenario.nodes)), str(len(scenario.flows))
        table.add_row(name, *counts, Text(scenario.description))
    Console(highlight=False).print(table)
    schemes = (f"{name} (the default)" if name == DEFAULT else name for name in SHIPPED)
    print(f"\nSchemes: {', '.join(schemes)}")
