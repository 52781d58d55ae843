"""The command `ev-bandit`. It parses, calls the library and prints.

Commands import the library inside their bodies, so that `--help` answers at once.
"""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from baselines.cli.commands.backtest import backtest
from baselines.cli.commands.benchmark import benchmark
from baselines.cli.commands.compare import compare
from baselines.cli.commands.fit import fit
from baselines.cli.commands.generate import generate
from baselines.cli.commands.index import index
from baselines.cli.commands.init import init, sample_data
from baselines.cli.commands.paper import paper
from baselines.cli.commands.serve import serve
from baselines.cli.commands.sweep import sweep
from baselines.cli.commands.train import train
from baselines.cli.display.printing import BAD_INPUT, OUTPUT_LOST, discard_output, safe_console, say, show, warn
from baselines.cli.flags.options import ListingCommand

_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000  # far above Python's default: less time collecting, for a little memory

app = typer.Typer(
    help="Charge EVs under a power limit: compare policies with upper bounds, or backtest them on a site's records.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (compare, backtest, benchmark, init, serve, generate, fit, sweep, train, index, paper, sample_data):
    app.command(cls=ListingCommand)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from ev_bandit_env.support.version import __version__

        show(f"ev-bandit {__version__}")
        raise typer.Exit


@app.callback()
def _common_flags(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _show_warning(message: object, *details: Any, **more: Any) -> None:
    warn(message)


def _tune_process() -> None:
    """Only for a process of our own, and before NumPy is imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and our own threads need the cores
    # Collecting garbage among the libraries' objects would slow importing and exiting.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends in one message and exit status 2."""
    if arguments is None:
        _tune_process()
    with warnings.catch_warnings(), safe_console() as failures:
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="ev-bandit")
        except SystemExit as end:  # Typer ends every command this way, even one that succeeds
            if end.code or not failures:
                raise
            if not isinstance(failures[0], BrokenPipeError):
                say(f"Error: The output could not be printed ({failures[0]}). Any files were written.")
            sys.exit(OUTPUT_LOST)
        except BrokenPipeError:
            discard_output(sys.stdout)
            sys.exit(OUTPUT_LOST)
        except (ValueError, OSError) as error:
            from ev_bandit_env.support.errors import InputError

            if not isinstance(error, InputError | OSError):
                raise
            say(f"Error: {error}")
            sys.exit(BAD_INPUT)
