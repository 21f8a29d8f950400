"""The parts of a report, and their words."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from jaxgreeks.book.findings import Findings, Totalled
from jaxgreeks.book.highlights import HEADLINE, MEASURES
from jaxgreeks.readers.reading import counted
from jaxgreeks.report import term_structure
from jaxgreeks.report.document import (
    MAIN,
    ORDER,
    Document,
    Figure,
    Part,
    ReportTable,
    main_first,
    title_of,
)
from jaxgreeks.tables.cells import as_text
from jaxgreeks.tables.dates import iso
from jaxgreeks.verbs.definitions import GREEKS

_STEPS = {
    "raw": {
        "vol": "1.00 of vol",
        "rate": "1.00 of rate",
        "div_yield": "1.00 of yield",
        "expiry": "year",
    },
    "desk": {"vol": "vol point", "rate": "1% of rate", "div_yield": "1% of yield", "expiry": "day"},
}
_UNITS = {
    "raw": "Raw: vega per 1.00 of vol (100 points), rho per 1.00 of rate, theta per year",
    "desk": "Desk: vega per vol point, rho per 1% of rate, theta per calendar day",
}
_COUNTS = {"trades": Figure("Trades", kind="count"), "rejected": Figure("Left out", kind="count")}
_LARGEST_SHOWN, _GROUPS_DRAWN = 5, 10


def _figure(name: str, units: str) -> Figure:
    if name not in GREEKS:
        return Figure(title_of(name), "per 1% move" * (name == "cash_gamma"))
    wrt = list(GREEKS[name].wrt)
    is_size = wrt[0] in ("spot", "strike")
    orders = Counter(_STEPS[units].get(by, by) for by in wrt[is_size:])
    words = [f"per ({by})" + "²³"[n - 2] if n > 1 else f"per {by}" for by, n in orders.items()]
    unit = " ".join(["units"] * is_size + words).replace("(spot)", "spot")
    return Figure(title_of(name), unit, "size" if is_size else "money")


def _with_currency(table: pl.DataFrame) -> pl.DataFrame:
    """With that column first, as text. It may be under the spelling that `by` had."""
    name = next((name for name in table.columns if name.strip().lower() == "currency"), None)
    if name is None:
        return table.select(pl.lit(None, pl.String).alias("currency"), pl.all())
    rest = table.drop(name)
    whole = rest.insert_column(0, as_text(table[name]).alias("currency"))
    return whole.sort("currency", nulls_last=True, maintain_order=True)


def _totals(table: pl.DataFrame, sums: Sequence[str], figures: dict[str, Figure]) -> ReportTable:
    table = _with_currency(table)
    keys = [name for name in table.columns if name not in (*sums, *_COUNTS, "partial")]
    figures = figures | {n: f for n, f in _COUNTS.items() if n == "trades" or table[n].sum()}
    return ReportTable(table.select(*keys, *figures), figures, panels=("currency",))


def _figures(found: Findings, names: Sequence[str]) -> dict[str, Figure]:
    return {name: _figure(name, found.risk.job.units) for name in names}


def _only(table: ReportTable, names: Sequence[str], title: str = "") -> ReportTable:
    figures = {name: figure for name, figure in table.figures.items() if name in names}
    rows = table.rows.select(*table.labels, *figures)
    return replace(table, rows=rows, figures=figures, title=title)


def _summary(found: Findings, when: str) -> Part:
    table = _totals(found.risk.whole, found.risk.job.sums, _figures(found, HEADLINE))
    worst = _with_currency(found.ladder).group_by("currency").agg(worst=pl.col("pnl").min())
    more = [(worst, Figure("Worst on ladder"))]
    if found.explained:
        pnl = _with_currency(found.explained.whole).select("currency", "pnl")
        more.insert(0, (pnl, Figure("P&L", "since the earlier market")))
    rows, figures = table.rows, {n: table.figures[n] for n in HEADLINE}
    for column, figure in more:
        rows = rows.join(column, "currency", "left", nulls_equal=True, maintain_order="left")
        figures[column.columns[1]] = figure
    figures |= table.figures
    whole = replace(table, rows=rows.select("currency", *figures), figures=figures, look="cards")
    note = "Cash delta is delta × spot. Cash gamma is its change, at today's spot, over a 1% move."
    return Part("Summary", "The whole book", note, when, whole)


def _standard_errors(found: Findings, when: str) -> Part:
    figures = _figures(found, HEADLINE) | {"trades": Figure("Simulated trades", kind="count")}
    table = ReportTable(_with_currency(found.errors), figures, panels=("currency",))
    note = (
        "The sums of the simulated trades' own standard errors. That of any total is at most this, "
        "as the errors of trades on the same paths may add up or cancel."
    )
    return Part("Standard errors", "Standard errors", note, when, table)


def _by_group(found: Findings, when: str) -> Part:
    names = main_first(found.asked)
    table = _totals(found.risk.totals, found.risk.job.sums, _figures(found, names))
    keys, views = table.labels[1:], [_only(table, (*MAIN, *_COUNTS))]
    if rest := [name for name in names if name not in MAIN]:
        views.append(_only(table, rest, "Further Greeks"))
    several = table.rows.filter(pl.len().over("currency") > 1)
    for name in (name for name in MEASURES if name in names):
        rows = several.sort("currency", -pl.col(name).abs(), nulls_last=True)
        bars = replace(table, rows=rows, look="bars", most=_GROUPS_DRAWN)
        views.append(_only(bars, [name], title_of(name)))
    note = (
        "A Greek in units of the underlying is blank where a row holds several underlyings. "
        "Vegas are added as they are."
    )
    title = f"Totals by {', '.join(keys)}" if keys else "Totals"
    return Part("Totals", title, note, when, table, tuple(views))


def _percent(shift: float) -> str:
    return f"{100 * shift:+.10g}".replace("-", "−") if shift else "0"


def _ladder(found: Findings, when: str) -> Part:
    table = _with_currency(found.ladder).sort("currency", "vol", "spot", nulls_last=True)
    rows = table.select(
        "currency",
        pl.Series("vol_shift", [f"{_percent(x)} pts" for x in table["vol"]], pl.String),
        pl.Series("spot_shift", [f"{_percent(x)}%" for x in table["spot"]], pl.String),
        pl.col("spot").alias(ORDER),
        "pnl",
    )
    grid = ReportTable(rows, {"pnl": Figure("P&L")}, "grid", ("currency",), "P&L", adds_up=False)
    note = (
        "P&L by full revaluation, with every spot and every vol moved together and at once. Rates "
        "and exchange rates are held, and a barrier that the move crosses is hit."
    )
    return Part("Ladder", "Spot and vol ladder", note, when, grid)


def _largest(found: Findings, when: str) -> Part:
    rows, views = _with_currency(found.largest), []
    quantity = {"quantity": Figure("Quantity", kind="size")}
    figures = _figures(found, MEASURES)
    is_shown = pl.int_range(pl.len()).over("currency") < _LARGEST_SHOWN
    for name, figure in figures.items():
        some = rows.filter(measure=name).filter(is_shown)
        underlying = as_text(some["underlying"])
        words = pl.concat_str(underlying, "contract", separator=" ", ignore_nulls=True)
        some = some.select("currency", "trade", words.alias("contract"), "quantity", "amount")
        drawn = quantity | {"amount": figure}
        views.append(ReportTable(some, drawn, "bars", ("currency",), figure.title))
    named = {name: f"{f.title} {f.unit}".strip() for name, f in figures.items()}
    rows = rows.with_columns(pl.col("measure").cast(pl.String).replace(named))
    listed = quantity | {"amount": Figure("Amount")}
    table = ReportTable(rows, listed, panels=("currency", "measure"))
    note = "The trades with the most of each risk, long or short."
    return Part("Largest", "Largest risks", note, when, table, tuple(views))


def _explain(explained: Totalled) -> Part:
    job = explained.job
    figures = {name: Figure(title_of(name)) for name in job.sums}
    table = _totals(explained.totals, job.sums, figures)
    terms = [*job.sums[1:], "pnl"]
    steps = _with_currency(explained.whole).unpivot(terms, index="currency", variable_name="term")
    steps = steps.with_columns(pl.col("term").replace({name: title_of(name) for name in terms}))
    waterfall = ReportTable(steps, {"value": Figure("P&L")}, "waterfall", ("currency",), "P&L")
    how = (
        "The book is revalued after each move in turn."
        if "time_pnl" in terms
        else "Each term is a Greek of the earlier market times its move."
    )
    note = f"The P&L of the book's positions, held throughout, by full revaluation. {how}"
    return Part("P&L explain", "P&L explain", note, job.when or "", table, (waterfall, table))


def _read(found: Findings, warned: Sequence[str]) -> Iterator[tuple[str, str]]:
    reading = found.risk.record.reading
    yield from (("Warning", message) for message in warned)
    lines = str(reading).splitlines()
    yield from (("Note", line) for line in lines)
    if found.explained:
        earlier = str(found.explained.record.reading).splitlines()
        yield from (("For the P&L", line) for line in earlier if line not in lines)
        reading = found.explained.record.reading
    for table in (table for table in reading.tables.values() if table.inputs):
        yield "Columns", f"{table.source}: {', '.join(table.inputs)}"


def _facts(found: Findings) -> dict[str, str]:
    job, whole = found.risk.job, _with_currency(found.risk.whole)
    context = job.context
    money = ", ".join(whole["currency"].fill_null("not stated").head(20))
    if whole.height > 1:
        money = f"Each trade's own, never added together: {money}"
    facts = {
        "As of": iso(context.as_of) if context.as_of else "No date was given",
        "Book": job.label_of(found.book),
        "Market": job.market.label if job.market.kinds else "In the book",
        "Reporting currency": context.currency or money or "not stated",
        "Units": _UNITS[job.units],
    }
    if found.explained:
        earlier = found.explained.job
        facts["Earlier market"] = f"{earlier.market.label}, for the P&L {earlier.when}"
    return facts


def document_of(found: Findings, warned: Sequence[str]) -> Document:
    when = found.risk.job.when or "undated"
    place = pl.coalesce(pl.format("line {}", "line"), pl.format("row {}", "row")).alias("place")
    rejected = found.rejected.select(place, "trade_id", "left_out_of", "reason")
    alerts = [
        f"Partial: {counted(count, 'trade')} left out of {part}. See Rejected."
        for part, count in rejected.group_by("left_out_of", maintain_order=True).len().rows()
    ]
    alerts += [f"{counted(len(warned), 'warning')}. See Reading."] if warned else []
    read = pl.DataFrame(list(_read(found, warned)), ["kind", "detail"], orient="row")
    buckets, bands = _with_currency(found.buckets), _with_currency(found.bands)
    left_out, units = ReportTable(rejected, most=200), found.risk.job.units
    parts = [
        _summary(found, when),
        *([_standard_errors(found, when)] if found.errors.height else []),
        _by_group(found, when),
        term_structure.vega(buckets, bands, _figure("vega", units), when),
        term_structure.rho(buckets, bands, _figure("rho", units), when),
        _ladder(found, when),
        _largest(found, when),
        *([_explain(found.explained)] if found.explained else []),
        Part("Rejected", "Rejected trades", "", when, left_out, if_empty="No trade was left out."),
        Part("Reading", "How the tables were read", "", when, ReportTable(read)),
    ]
    return Document(when, _facts(found), alerts, parts)
