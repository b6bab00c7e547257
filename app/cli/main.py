"""The ``tinbergen`` command. Commands import the library only when they run."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from cyclopts import App, Group, Parameter
from rich.console import Console

from tinbergen.base.errors import TinbergenError, TinbergenWarning
from tinbergen.cli.output import show_warning

COMMANDS = (
    "study",
    "solve",
    "loglik",
    "estimate",
    "dsgevar",
    "rules",
    "optimal",
    "judge",
    "data",
    "report",
)


def build() -> App:
    """The application. Each command is the function of its name in the module of its name."""
    app = App(
        name="tinbergen",
        help="Monetary policy analysis when the model may be wrong.",
        default_parameter=Parameter(negative=()),
        group_commands=Group("Commands"),
        result_action="return_value",
        error_console=Console(stderr=True),
        suppress_keyboard_interrupt=False,
    )
    for position, name in enumerate(COMMANDS):
        app.command(getattr(import_module(f"tinbergen.cli.{name}"), name), sort_key=position)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake gives a message, no traceback."""
    if arguments is None:
        # The process is ours. Importing and tracing make many objects, and next to no garbage.
        gc.set_threshold(100_000)
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.simplefilter("default", TinbergenWarning)
        try:
            build()(sys.argv[1:] if arguments is None else list(arguments))
            sys.stdout.flush()
        except TinbergenError as error:
            print(f"Error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr, flush=True)
            if arguments is None:
                # Checkpoints are written by now. Python would wait for XLA to finish compiling.
                with suppress(OSError):
                    sys.stdout.flush()
                os._exit(130)
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return 0
