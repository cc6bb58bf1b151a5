"""The `pevframe` command. Each subcommand is a module with a function of the same name.

Those modules import the rest of pevframe inside their functions, to keep `--help` quick.
"""

import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from pevframe.cli import cases, check, compare, init, new_plugin, plugins, run, schema, sweep
from pevframe.cli.terminal import say
from pevframe.foundation.errors import PevframeError

INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Try: pevframe run rts-ev",
)
for _command in (
    run.run,
    sweep.sweep,
    compare.compare,
    check.check,
    init.init,
    cases.cases,
    plugins.plugins,
    new_plugin.new_plugin,
    schema.schema,
):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"pevframe {version('pevframe')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Power-system studies with electric vehicles, composed from plugins and audited."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, and exit with its code."""
    try:
        app(args=arguments, prog_name="pevframe")
    except PevframeError as error:
        say(f"Error: {error}", error=True)
        for warning in error.warnings:
            say(f"Warning: {warning}", error=True)
        sys.exit(error.exit_code)
    except OSError as error:
        say(f"Error: {error}", error=True)
        sys.exit(PevframeError.exit_code)
    except MemoryError:
        say("Error: out of memory. Use fewer steps, scenarios or elements.", error=True)
        sys.exit(PevframeError.exit_code)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    sys.exit(0)
