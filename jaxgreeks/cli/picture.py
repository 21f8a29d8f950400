"""`--plot FILE`."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from jaxgreeks.errors import InputError
from jaxgreeks.plot.canvas import pyplot

_SUFFIXES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Picture:
    """A file to draw into, found writable before the work starts."""

    path: Path

    def save(self, drawn: Any) -> None:
        """`drawn` is a figure, or one or more of its axes."""
        figure = np.ravel(drawn)[0].figure
        # Drawn in memory first, so that a failure leaves no half picture.
        image = io.BytesIO()
        figure.savefig(image, format=self.path.suffix[1:].lower(), dpi=120)
        pyplot().close(figure)
        try:
            self.path.write_bytes(image.getvalue())
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None
        click.echo(f"Wrote {self.path}", err=True)


def _picture(_: click.Context, __: click.Parameter, path: Path | None) -> Picture | None:
    if path is None:
        return None
    if path.suffix.lower() not in _SUFFIXES:
        raise click.BadParameter(f"the name must end in one of {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {path.parent}")
    try:
        pyplot().switch_backend("agg")
    except ImportError as error:
        raise InputError(str(error)) from None
    return Picture(path)


plot_option = click.option(
    "--plot",
    "picture",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=_picture,
    help="a .png, .svg or .pdf file to draw the result in",
)
