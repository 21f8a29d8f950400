"""Print a grid of Greeks: as tables for a person, or as CSV or JSON for a program."""

import csv
import json
import math
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import click
import numpy as np

from jaxgreeks.cli.columns import print_columns, print_wrapped
from jaxgreeks.verbs.result import Greeks


def _records(inputs: Mapping[str, Any], result: Greeks) -> Iterator[dict[str, Any]]:
    """Each contract's inputs and outputs, as Python values."""
    for index in np.ndindex(result.shape):
        on_axes = {name: inputs[name][i] for name, i in zip(result.axes, index, strict=True)}
        yield {**inputs, **on_axes, **{name: float(v[index]) for name, v in result.items()}}


def _input_text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _output_texts(values: list[float]) -> list[str]:
    """One column, with its points lined up and five or six digits in its largest value."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0) or 1
    if not 1e-4 <= largest < 1e8:
        return [f"{value:.4e}" for value in values]
    decimals = min(max(5 - math.floor(math.log10(largest)), 0), 4 if largest >= 1 else 8)
    return [f"{value:.{decimals}f}" for value in values]


def _print_table(product: str, inputs: Mapping[str, Any], result: Greeks) -> None:
    fixed = [f"{k}={_input_text(v)}" for k, v in inputs.items() if k not in result.axes]
    print_wrapped(f"{product} ({result.units} units): {', '.join(fixed)}")

    records = list(_records(inputs, result))
    axes = {name: [_input_text(record[name]) for record in records] for name in result.axes}
    outputs = {name: _output_texts([record[name] for record in records]) for name in result}
    print_columns(axes, outputs)


def _print_csv(product: str, inputs: Mapping[str, Any], result: Greeks) -> None:
    writer = csv.DictWriter(sys.stdout, [*inputs, *result], lineterminator="\n")
    writer.writeheader()
    writer.writerows(_records(inputs, result))


def _print_json(product: str, inputs: Mapping[str, Any], result: Greeks) -> None:
    def cell(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    lines = (json.dumps({k: cell(v) for k, v in r.items()}) for r in _records(inputs, result))
    click.echo("[\n" + ",\n".join(lines) + "\n]")


FORMATS = {"table": _print_table, "csv": _print_csv, "json": _print_json}
