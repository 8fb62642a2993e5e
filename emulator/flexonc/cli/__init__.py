"""The `flexonc` command."""

import io
import signal
import sys
from importlib import import_module
from pkgutil import iter_modules

from flexonc.cli import commands
from flexonc.errors import BadInput, RunFailed

_INTERRUPTED = 130


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a node's name may not fit the locale
            stream.reconfigure(errors="backslashreplace")
    try:
        _dispatch()
    except (BadInput, RunFailed) as error:
        print(f"flexonc: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 1)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


def _dispatch() -> None:
    import typer

    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def flexonc() -> None:
        """Inter-flow network coding on wireless meshes, emulated packet by packet."""

    # Only the subcommand that is called is imported. `import_` stands for `import`.
    modules = {module.name.rstrip("_"): module.name for module in iter_modules(commands.__path__)}
    for name in [name for name in sys.argv[1:2] if name in modules] or modules:
        app.command(name)(import_module(f"{commands.__name__}.{modules[name]}").command)
    app(prog_name="flexonc")
