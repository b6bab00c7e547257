"""The ``tinbergen`` command. Commands import the library only when they run."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from inspect import signature

import wrapt
from cyclopts import App, CycloptsError, Group, Parameter
from rich.console import Console
from rich.text import Text

from tinbergen.base.errors import Lacking, TinbergenError, TinbergenWarning, printable
from tinbergen.cli import tables
from tinbergen.cli.output import show_warning

COMMANDS = (
    "check",
    "study",
    "brief",
    "solve",
    "loglik",
    "estimate",
    "update",
    "dsgevar",
    "freeshocks",
    "rules",
    "testbed",
    "optimal",
    "project",
    "simulate",
    "judge",
    "standing",
    "revision",
    "forecast",
    "shock-decomposition",
    "variance-decomposition",
    "moments",
    "identification",
    "data",
    "report",
)


def build() -> App:
    """The application. Each command is the function of its name in the module of its name."""
    app = App(
        name="tinbergen",
        help="Monetary policy analysis when the model may be wrong.",
        version=_version,
        help_format="plaintext",  # Markdown would take the asterisks of an equation for emphasis
        help_epilogue=tables.HELP,
        default_parameter=Parameter(negative=()),
        group_commands=Group("Commands"),
        result_action="return_value",
        error_console=Console(stderr=True),
        error_formatter=_usage_error,
        suppress_keyboard_interrupt=False,
    )
    for position, command in enumerate(COMMANDS):
        name = command.replace("-", "_")
        app.command(getattr(import_module(f"tinbergen.cli.{name}"), name), sort_key=position)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake gives a message, no traceback."""
    owns_process = arguments is None
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.simplefilter("default", TinbergenWarning)
        if owns_process:
            _set_up_process()
        try:
            _run(sys.argv[1:] if arguments is None else list(arguments))
            sys.stdout.flush()
        except TinbergenError as error:
            print(f"Error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr, flush=True)
            if owns_process:
                # Checkpoints are written by now. Python would wait for XLA to finish compiling.
                with suppress(OSError):
                    sys.stdout.flush()
                os._exit(130)
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return 0


def _run(arguments: list[str]) -> None:
    app = build()
    command = app[arguments[0]].default_command if arguments and arguments[0] in app else None
    has_own_out = command is None or "out" in signature(command).parameters
    arguments, table_files = tables.take_table_files(arguments, has_own_out)
    try:
        with tables.writing_tables(
            [] if {"--help", "-h"} & {*arguments} else table_files, arguments
        ):
            app(arguments)
    except Lacking as error:
        from tinbergen.readiness import all_that_lacks

        raise all_that_lacks(error, arguments[0], arguments[1:]) from None


def _version() -> str:
    from importlib.metadata import version

    from tinbergen.numerics.native.library import describe_path

    return f"{version('tinbergen')} with {describe_path()}"


def _set_up_process() -> None:
    # Importing and tracing make many objects, and next to no garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # or Python would search them all for garbage as it ends

    # A name that the output's encoding lacks is spelled out, as standard error already does.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    # Only a command that computes imports the numerics, and with them JAX.
    if "--version" not in sys.argv:
        wrapt.register_post_import_hook(_configure_jax, "tinbergen.numerics")


def _configure_jax(_numerics: object) -> None:
    from tinbergen.numerics.runtime import configure

    configure()


def _usage_error(error: CycloptsError) -> Text:
    """A mistake in the options, in the form of every other mistake."""
    return Text(f"Error: {printable(str(error))}")
