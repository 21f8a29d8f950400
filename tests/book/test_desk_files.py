"""Books as desks keep them. The figures are QuantLib's, the closed forms' or plain arithmetic."""

import datetime as dt
import math
import pickle
import sys
from decimal import Decimal
from zoneinfo import ZoneInfo

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.arguments import Whole
from tests.book.sample import AS_OF, BOOK, CALL, EXAMPLES, MARKET, one_product, values
from validation.oracles import closed_form

DESK = EXAMPLES / "market.csv"
APPLE = {"spot": 238.4, "vol": 0.27, "rate": 0.042, "div_yield": 0.004}
LISTED = {"underlying": "AAPL", "option": "call", "strike": 240, "expiry": "2027-02-19"}
YEN = {"spot": 150, "strike": 150, "expiry": 1, "vol": 0.1, "rate": 0.005, "quantity": 1e7}


def book(product="vanilla", **columns):
    return pl.DataFrame({"product": product, **columns})


def risk(table, market=DESK, as_of=AS_OF, **options):
    return jg.risk(table, market, as_of, **options)


def rounded(report, name="value", digits=None):
    return [round(value, digits) for value in report.trades[name]]


def warns(match):
    return pytest.warns(jg.InputWarning, match=match)


def test_a_trades_own_vol_or_price():
    terms = {"underlying": "SPX", "option": "put", "strike": 5200, "expiry": "2027-03-19"}
    own = book(**terms, quantity=-100, multiplier=100, vol=[0.24, None], market_price=[None, 28.5])
    with warns("own vol the market replaced.*--prefer-book vol"), warns("own market_price gave"):
        report = risk(own)
    assert rounded(report) == [-53_267] * 2
    assert report.reading.replaced == {"vol": 1, "market_price": 1}
    assert rounded(risk(own, prefer_book=[])) == [-53_267] * 2
    assert rounded(report := risk(own, prefer_book="Volatility")) == [-293_358, -285_000]
    assert not report.reading.replaced


def test_a_markets_expiry_is_not_the_trades():
    call = book(**LISTED, quantity=10, multiplier=100)
    market = pl.DataFrame({"underlying": "AAPL", "expiry": "2027-12-17", **APPLE}).drop("div_yield")
    with warns("own expiry the market replaced.*'2027-02-19'"):
        assert rounded(risk(call, market)) == [28_649]
    assert rounded(risk(call, market, prefer_book="expiry")) == [8_954]


def test_a_new_spot_is_told_but_not_warned_of():
    assert risk(book(**LISTED, spot=[200.0, 238.4])).reading.replaced == {"spot": 1}


def test_one_later_vol_in_place_of_a_smile_is_warned_of():
    with warns("own vol the market after replaced"):
        jg.explain(one_product(vol=[0.2, 0.3]), None, pl.DataFrame({"vol": 0.25}))


@pytest.mark.parametrize("expiry", ["2027-01-04", AS_OF, dt.datetime(2027, 1, 4)])
def test_the_day_of_expiry(expiry):
    terms = {"underlying": "SPX", "option": "call", "strike": 5930, "expiry": expiry}
    today, now = book(**terms, quantity=-100, multiplier=100), "2027-01-04 10:00"
    with warns("expiring today.*--expiry-time"):
        assert rounded(risk(today, as_of=now)) == [0]
    for as_of, time in ((now, "16:00"), (now, "4pm"), (f"{now}Z", "11:00 America/New_York")):
        report = risk(today, as_of=as_of, expiry_time=time)
        assert (rounded(report), rounded(report, "delta", 1)) == ([-81_699], [-4328.8])


@pytest.mark.parametrize(
    ("heading", "time", "years"),
    [
        ("Time to Expiry (days)", 30, 30 / 365),
        ("DTE", "730", 2),
        ("daysToExpiration", 30, 30 / 365),
        ("Tenor (months)", 3, 0.25),
        ("Time to Expiry (d)", 30, 30 / 365),
        ("hours_to_expiry", 6, 0.25 / 365),
        ("years_to_maturity", 2, 2),
    ],
)
def test_time_to_expiry_is_in_its_headings_unit(heading, time, years):
    table = one_product(**{heading: time}).drop("expiry")
    expected = closed_form.vanilla(**CALL | {"expiry": years})["price"]
    for options in ({}, {"columns": {heading: "expiry"}}):
        trade = jg.risk(table, **options).trades.row(0, named=True)
        assert (trade["expiry"], trade["price"]) == pytest.approx((years, expected))


def test_a_pairs_value_is_in_its_second_currency():
    yen = one_product(underlying="USD/JPY", div_yield=0.042, **YEN)
    with pytest.raises(
        jg.InputError, match="currency is 'USD', but the value of USD/JPY is in JPY"
    ):
        jg.risk(yen.with_columns(currency=pl.lit("USD")))
    assert rounded(jg.risk(yen.with_columns(currency=pl.lit("jpy")))) == [35_281_241]
    assert rounded(jg.risk(yen)) == [35_281_241]
    with warns("2 trades on a currency pair with no currency"):
        jg.risk(one_product(underlying=["USDJPY", "EURUSD"]))


def test_a_foreign_rate_is_read_or_queried():
    assert rounded(jg.risk(one_product(for_rate=0.042, **YEN))) == [35_281_241]
    with warns("'Base Ccy Rate' may be 'div_yield'"):
        jg.risk(one_product(currency="JPY", **{"Base Ccy Rate": 0.042}))


def test_contracts_need_a_multiplier():
    with warns("counted in 'contracts' but with no multiplier"):
        assert rounded(risk(book(**LISTED, contracts=10)), "delta", 2) == [5.11]
    assert rounded(risk(book(**LISTED, contracts=10), multiplier=100), "delta") == [511]


def test_a_sale_is_not_held_long():
    sold = book(**LISTED, quantity=[10, 10], Side=["SLD", "BOT"])
    with pytest.raises(jg.InputError, match=r"1 bad row:\n.*'SLD'.*--column 'Side=buy_sell'"):
        risk(sold)
    assert rounded(risk(sold, columns={"Side": "buy_sell"}), "delta", 2) == [-5.11, 5.11]
    with pytest.raises(jg.InputError, match="'XYZ', but must say buy or sell"):
        risk(book(**LISTED, Side="XYZ"), columns={"Side": "buy_sell"})
    with warns("held long that 'Way' calls sold"):
        risk(sold.rename({"Side": "Way"}))


def test_a_knocked_out_barrier_is_not_live():
    status = {"Barrier Status": ["Knocked Out", "Live"]}
    dead = one_product("barrier", barrier_type="down-and-out", barrier=90.0, **status)
    with pytest.raises(jg.InputError, match=r"1 bad row:\n.*'Knocked Out', but touched is not"):
        jg.risk(dead, which="price")
    trades = jg.risk(dead, which="price", columns={"Barrier Status": "touched"}).trades
    assert (trades["price"] > 0).to_list() == [False, True]
    with warns("that 'Status' says may be over"):
        jg.risk(one_product(Status="Cancelled"))


def test_cash_dividends_are_no_yield():
    with pytest.raises(jg.InputError, match="'dividend', beside an ex-date, holds cash dividends"):
        jg.risk(one_product(dividend=2.0, ex_div_date="2027-01-11"))
    with warns("1 trade priced without cash dividends"):
        jg.risk(one_product(cash_dividend=[2.0, 0], ex_date=["2027-01-11", None]))


def test_unlikely_rates():
    with warns("rate looks like percent.*-0.618873 is priced as -61.9%"):
        jg.risk(one_product(rate=-0.618873))
    meant = jg.risk(one_product(rate=0.45), percent=[]).trades["price"]
    assert meant.item() == jg.risk(one_product(rate="45%")).trades["price"].item()


def test_a_bad_quote_is_told_its_bound():
    terms = {"spot": 4127.83, "strike": 2600, "expiry": 133 / 252, "rate": 0.01}
    with pytest.raises(jg.InputError, match=r"below lower bound of 1541\.516"):
        jg.risk(one_product(**terms, vol=None, market_price=1529.75))


@pytest.mark.parametrize(
    ("key", "ours", "theirs"),
    [
        ("trade_id", "001", 1),
        ("trade_id", "t-07", "T7"),
        ("underlying", "BRK.B", "BRK/B US Equity"),
    ],
)
def test_a_join_that_nearly_matches(key, ours, theirs):
    with pytest.raises(jg.InputError, match=f"'{ours}', but the market spells it '{theirs}'"):
        jg.risk(one_product(**{key: ours}), pl.DataFrame({key: theirs, "spot": 90.0}))


def test_a_market_that_matches_nothing():
    with warns("priced without the market"):
        jg.risk(one_product(trade_id="A"), pl.DataFrame({"trade_id": "B", "spot": 90.0}))


HEDGES = book(
    ["Equity", "future", "future", "forward"],
    underlying=["AAPL", "SPX", "SPX", "SPX"],
    strike=[None, None, 5900, 5900],
    expiry=[None, *["2027-03-19"] * 3],
    quantity=[-500, -2, -2, -100],
    multiplier=[1, 50, 50, 1],
)


def carry(days):
    return math.exp((0.042 - 0.013) * days / 365)


def test_hedges_have_delta_and_a_future_is_worth_its_margin():
    report, discount = risk(HEDGES), math.exp(-0.042 * 74 / 365)
    margin, delta = -100 * (5925.5 * carry(74) - 5900), -100 * carry(74)
    assert_allclose(report.trades["value"], [-500 * 238.4, 0, margin, margin * discount])
    assert_allclose(report.trades["delta"], [-500, delta, delta, delta * discount])
    assert "strike = today's futures price (1 trade)" in str(report.reading)


def test_hedges_move():
    table = jg.scenarios(HEDGES[:2], DESK, AS_OF, spot=0.1, vol=0.05, by="underlying")
    assert_allclose(table["pnl"], [-50 * 238.4, -10 * 5925.5 * carry(74)])
    after = pl.read_csv(DESK).with_columns(pl.col("spot") + 10)
    trades = jg.explain(HEDGES[:2], DESK, after, AS_OF).trades
    assert_allclose(trades["pnl"], [-5000, -100 * (5935.5 * carry(73) - 5925.5 * carry(74))])
    assert_allclose(trades["delta"], [-5000, -1000 * carry(74)])


def test_a_future_beside_options_on_it_takes_their_forward():
    future = book("future", forward=70.0, expiry=0.5, quantity=3)
    trade = jg.risk(future).trades.select("price", "value", "delta", "cash_delta")
    assert trade.row(0) == (70, 0, 3, 210)
    assert jg.scenarios(future, spot=0.1)["pnl"].item() == pytest.approx(21)


def test_a_contracts_multiplier_is_not_its_stocks():
    market = pl.DataFrame({"underlying": "AAPL", "multiplier": 100, **APPLE})
    shares = book("stock", underlying="AAPL", quantity=150)
    assert rounded(risk(shares, market), "delta") == [150]
    with warns("stock with a multiplier other than 1"):
        risk(shares.with_columns(multiplier=100))


def test_explain_by_steps():
    call = one_product(spot=6000.0, strike=6000.0, expiry=4 / 365, vol=0.12)
    steps = jg.explain(call, None, pl.DataFrame({"vol": 0.2}), days=3, method="steps").totals()
    found = steps.select("pnl", "time_pnl", "spot_pnl", "vol_pnl", "rates_pnl", "other_pnl")
    assert_allclose(found.row(0), [-6.009, -16.031, 0, 10.022, 0, 0], atol=5e-4)


def test_each_step_starts_where_the_last_ended():
    moves = [{"expiry": 0.5 - 1 / 365}, {"spot": 97.0}, {"vol": 0.3}, {"div_yield": 0.01}]
    moves.append({"strike": 99.0})
    inputs, prices = dict(CALL), []
    for move in [{}, *moves]:
        inputs |= move
        prices.append(closed_form.vanilla(**inputs)["price"])
    report = jg.explain(one_product(), None, pl.DataFrame(inputs), method="steps")
    assert_allclose(report.trades.row(0)[-5:], pd.Series(prices).diff()[1:].astype(float))
    assert len(jg.plot.waterfall(report).patches) == 6


def test_the_reading():
    table = one_product(
        "barrier", barrier_type="DO", barrier=[90.0, 101.0], Qty=2, note="x", rebate=[1.0, None]
    )
    reading = jg.risk(table, pl.DataFrame({"Spot Price": 99.0}), which="price").reading
    assert reading.tables["book"].inputs["Qty"] == "quantity"
    assert str(reading).splitlines() == [
        "Read from the book: 'Qty' as quantity",
        "Not read from the book: 'note'",
        "Read from the market: 'Spot Price' as spot",
        "Defaults: multiplier = 1 (2 trades), div_yield = 0 (2 trades), rebate = 0 (1 trade), "
        "touched = False (2 trades)",
        "Replaced by the market: spot (2 trades)",
        "Already past a barrier: 1 trade",
    ]
    assert str(jg.risk(one_product(quantity=1, multiplier=1, div_yield=0)).reading) == ""


def test_every_doubt_about_headings_comes_at_once():
    table = one_product(Notional=1, Volatility=0.3).drop("product")
    with pytest.raises(jg.InputError, match="4 doubts") as caught:
        jg.risk(table, pl.DataFrame({"div_yeild": 0.01}))
    for part in ("'Notional' may be", "both mean vol", "no product column", "'div_yeild' may be"):
        assert part in str(caught.value)


class FixedOffset(dt.tzinfo):
    """As pytz gives a zone: its name, with the offset of one moment."""

    zone = "America/New_York"

    def utcoffset(self, moment):
        return dt.timedelta(hours=-5)

    def dst(self, moment):
        return dt.timedelta()


@pytest.mark.parametrize("zone", [FixedOffset(), ZoneInfo("America/New_York")])
def test_the_clocks_change_before_expiry(zone):
    as_of = dt.datetime(2027, 1, 4, 9, tzinfo=zone)
    years = jg.risk(one_product(expiry="2027-06-19 16:00"), as_of=as_of).trades["years_left"]
    assert years.item() * 365 * 24 == pytest.approx(3990)


def lazily(table, **options):
    return jg.risk(dd.from_pandas(table, len(table)), as_of=AS_OF, **options)


def test_partitions_share_a_date_order_and_a_decimal_mark():
    table = one_product(expiry=["03/04/2027", "25/04/2027"], strike=["1,250", "99,5"]).to_pandas()
    report = lazily(table)
    trades = report.trades.compute(scheduler="sync")
    assert trades[["expiry", "strike"]].iloc[0].tolist() == ["2027-04-03", 1.25]
    assert report.reading.compute(scheduler="sync").defaults["quantity"] == 2
    mixed = one_product(expiry=["03/04/2027", "25/04/2027", "03/04/2027", "04/25/2027"]).to_pandas()
    with pytest.raises(jg.InputError, match="day first or month first"):
        jg.risk(dd.from_pandas(mixed, 2), as_of=AS_OF).trades.compute(scheduler="sync")


def test_decimal_cells_on_dask():
    table = one_product().to_pandas().assign(strike=[Decimal("101.125")])
    with warns("read as fractions"):
        assert lazily(table).trades.compute(scheduler="sync")["strike"].item() == 101.125


def test_symbols_on_dask():
    table = pd.DataFrame({"Symbol": ["AAPL270219C00240000", "AAPL"], "Position": [10, 150]})
    totals = lazily(table, market=DESK, product="vanilla").totals().compute(scheduler="sync")
    assert round(totals["delta"].item()) == 511 + 150


@pytest.mark.parametrize("kind", ["polars", "pandas", "arrow", "path", "dask"])
def test_a_report_pickles(kind, tmp_path, monkeypatch):
    table = BOOK.with_columns(pl.col("product").replace("cash_or_nothing", "mine"))
    table.write_csv(path := tmp_path / "book.csv")
    given = {"polars": table, "pandas": table.to_pandas(), "arrow": table.to_arrow(), "path": path}
    given["dask"] = dd.from_pandas(given["pandas"], 2)
    if kind != "dask":
        monkeypatch.setitem(sys.modules, "cloudpickle", None)
    report = jg.risk(given[kind], MARKET, which="price", products={"mine": lambda *, spot: spot})
    copy = pickle.loads(pickle.dumps(report))
    totals, reading = copy.totals(by="desk"), copy.reading
    assert type(totals) is type(report.totals())
    if kind == "dask":
        totals, reading = totals.compute(scheduler="sync"), reading.compute(scheduler="sync")
    worth = values()
    assert_allclose(totals["value"], [worth[2], worth[0] + worth[3], worth[4] - 3 * 1250.5])
    assert reading.tables["book"].unread == ("desk",)


@pytest.mark.parametrize("between", [";", "|"])
def test_any_date_in_a_schedule_settles_the_order_of_day_and_month(between):
    def first_date(*, spot, dates: Whole):
        return 365 * dates[0]

    cell = between.join(["01/02/2027", "25/03/2027"])
    book = pl.DataFrame({"product": "first", "spot": 1, "dates": cell})
    report = jg.risk(book, as_of="2027-01-04", products={"first": first_date}, which="price")
    assert report.trades["price"][0] == pytest.approx(28)
