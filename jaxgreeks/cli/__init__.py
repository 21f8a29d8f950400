"""The `jaxgreeks` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

import click

import jaxgreeks
from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.cli.book import explain, report, risk, scenarios
from jaxgreeks.cli.fit import fit
from jaxgreeks.cli.greeks import greeks
from jaxgreeks.cli.products import products
from jaxgreeks.errors import InputError

_BAD_INPUT, _INTERRUPTED = 2, 130


@click.group(
    commands=[greeks, fit, products, risk, scenarios, explain, report],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(jaxgreeks.__version__, prog_name="jaxgreeks")
@click.pass_context
def command(context: click.Context) -> None:
    """Option prices and Greeks by automatic differentiation."""
    context.with_resource(as_written())  # the commands query their inputs in their own words


def _fail(message: str) -> int:
    click.echo(f"error: {message}", err=True)
    return _BAD_INPUT


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "replace":
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal's encoding lacks
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: click.echo(f"warning: {text}", err=True)
            return command.main(arguments, "jaxgreeks", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return _BAD_INPUT
    except click.ClickException as error:
        return _fail(" ".join(error.format_message().split()))
    except InputError as error:
        return _fail(str(error))
    except click.Abort:
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
