from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.errors import InputWarning
from jaxgreeks.tables import chunks
from tests.book.sample import AS_OF, BOOK, MARKET, one_product, values

BAD = """\
trade_id,underlying,product,option,strike,expiry,quantity
007,ACME,vanilla,call,105,0.5,1000

X1,ACME,vanilla,cal,-5,0.5,1
X2,ACME,os.system,call,105,0.5,1
X3,NOPE,vanilla,call,105,0.5,1
X4,ACME,vanilla,call,,0.5,#N/A
X5,ACME,vanilla,call,1,050,0.5,1
"""


@pytest.fixture
def bad(tmp_path):
    (tmp_path / "bad.csv").write_text(BAD)
    return tmp_path / "bad.csv"


def test_one_message_lists_every_bad_row(bad):
    with pytest.raises(jg.InputError) as caught:
        jg.risk(bad, MARKET)
    heading, *rows, advice = str(caught.value).splitlines()
    assert heading == f"{bad} has 5 bad rows:"
    assert rows[0] == (
        "  line 4, trade X1: option is 'cal', but must be one of 'call', 'put'; "
        "strike is '-5', but must be a finite number > 0"
    )
    assert "line 5, trade X2: product is 'os.system', which is not a product" in rows[1]
    assert "line 6, trade X3: the market has no row for the underlying 'NOPE'" in rows[2]
    assert "quantity is '#N/A'" in rows[3]
    assert "strike is blank" in rows[3]
    assert "line 8, trade X5: the row has more cells than the header" in rows[4]
    assert "errors='nan' (--keep-going)" in advice


def test_keeping_going_loses_nothing(bad):
    report = jg.risk(bad, MARKET, errors="nan")
    assert_allclose(report.trades["value"], [values()[0], *[np.nan] * 5])
    assert report.rejected["row"].to_list() == [1, 2, 3, 4, 5]
    assert report.rejected.row(0)[1:5] == (4, "X1", "option", "cal")
    totals = report.totals().select("underlying", "value", "trades", "rejected", "partial")
    assert totals.rows() == [
        ("ACME", pytest.approx(values()[0]), 1, 4, True),
        ("NOPE", None, 0, 1, True),
    ]


def test_bad_rows_are_counted_over_every_batch(monkeypatch):
    monkeypatch.setattr(chunks, "BATCH_ROWS", 40)
    book = one_product(strike=[100.0] * 45 + [-1.0] * 60)
    with pytest.raises(jg.InputError, match=r"(?s)has 60 bad rows:\n  row 45: .*and 10 more"):
        jg.risk(book)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"vol": 20.0}, r"vol is '20', which is probably in percent.*--percent vol"),
        ({"strike": "105%"}, "strike is '105%', in percent, but must be a level"),
        ({"rate": 4.0}, r"rate is '4', which is probably in percent"),
        ({"div_yield": np.nan}, "div_yield is 'NaN', but must be a finite number"),
        ({"expiry": -0.5}, "expiry is '-0.5', but must be a finite number >= 0"),
        ({"expiry": "2027-03-19"}, r"valuation date is needed: pass as_of= \(--as-of\)"),
        ({"expiry": "3M"}, "neither a number of years nor a date"),
        ({"expiry": 46465}, "spreadsheet's day number"),
        ({"option": 1}, "option is '1', but must be one of"),
        ({"multiplier": 0}, "multiplier is '0', but must be a finite number > 0"),
        ({"Side": "Sell", "quantity": 5}, "Side is 'Sell', but the quantity is positive"),
        ({"Direction": "Sell"}, "direction is 'Sell', but the quantity is positive"),
        ({"Buy / Sell": "Sell"}, "Buy / Sell is 'Sell', but the quantity is positive"),
        ({"Buy-Sell": "S"}, "Buy-Sell is 'S', but the quantity is positive"),
        ({"BuySell": "SELL"}, "BuySell is 'SELL', but the quantity is positive"),
        ({"Action": "Sell to open"}, "Action is 'Sell to open', but the quantity is positive"),
        ({"Trade Type": "Write"}, "Trade Type is 'Write', but the quantity is positive"),
        ({"Sign": -1}, "Sign is '-1', but the quantity is positive"),
        ({"No. of Contracts": 5}, "may be 'quantity'"),
        ({"Shares per contract": 100}, "may be 'multiplier'"),
        ({"rate": "4.3%", "div_yield": 0.8}, "div_yield is '0.8', which is probably in percent"),
        ({"Position": "Short", "quantity": 5}, "Position is 'Short', but the quantity is"),
        ({"vol": np.nan, "market_price": 5.0}, "vol is 'NaN', but must be"),
        ({"strike": "1,250"}, "strike is '1,250', which could be a fraction or thousands"),
        ({"Dividend Rate": 0.03}, "may be 'div_yield'"),
        ({"Dvd Yld": 0.03}, "may be 'div_yield'"),
        ({"Barrier Hit": True, "barrier": 90.0}, "may be 'touched'"),
        ({"Settlement Ccy": "JPY"}, "may be 'currency'"),
        ({"product": "vanila"}, "did you mean 'vanilla'"),
        ({"product": "barrier"}, "barrier needs barrier_type, but no column has that name"),
        ({"product": "floating_lookback", "extreme": 110}, "extreme is '110', but must be at most"),
        ({"div_yeild": 0.01}, r"'div_yeild' may be 'div_yield'.*--column"),
        ({"Rebate amount": 1}, "may be 'rebate'"),
        ({"Volatility": 0.3}, "'vol' and 'Volatility' both mean vol"),
    ],
)
def test_a_message_names_the_cause(columns, message):
    with pytest.raises(jg.InputError, match=message):
        jg.risk(one_product(**columns))


def test_options_settle_what_is_ambiguous():
    def price(book, **options):
        return jg.risk(book, which="price", **options).trades["price"].item()

    plain = price(one_product(div_yield=0.01))
    assert price(one_product(vol=20, div_yield=0.01), percent="volatility") == plain
    assert price(one_product(div_yeild=0.01), columns={"div_yeild": "div_yield"}) == plain
    assert price(one_product(div_yeild=0.01), columns={"div_yeild": "note"}) > plain
    assert price(one_product(vol=4.0), percent=[]) == price(one_product(vol="400%"))
    # A normal vol is in the forward's units, so 20 is ordinary.
    assert price(one_product("bachelier", forward=105.0, vol=20.0, rate=0, expiry=1)) == (
        pytest.approx(20 / np.sqrt(2 * np.pi))
    )


def test_ordinary_columns_pass_unquestioned():
    names = "desk trader trade_date book portfolio counterparty owner notes fx_rate rating date"
    book = one_product(**dict.fromkeys(names.split(), "x"))
    assert jg.risk(book).trades.columns[: book.width] == book.columns


@pytest.mark.parametrize(
    ("market", "message"),
    [
        (MARKET[[0, 1, 2, 0]], "duplicate or blank underlying: 'ACME' at row 0 and row 3"),
        (MARKET.drop("underlying"), "needs an underlying or a trade_id column"),
        (MARKET.drop("rate"), "trade 007: vanilla needs rate"),
        (MARKET.with_columns(vol=-pl.col("vol")), r"vol is '-0.217' \(from the market, row 0\)"),
        ({"spot": 100}, "the market must be a path or a pandas"),
    ],
)
def test_a_bad_market(market, message):
    with pytest.raises(jg.InputError, match=message):
        jg.risk(BOOK, market)


def test_a_missed_join_does_not_fall_back_silently():
    with pytest.raises(jg.InputError, match="underlying is 'acme', but the market spells it"):
        jg.risk(one_product(underlying="acme", div_yield=0.0), MARKET)
    with pytest.raises(jg.InputError, match="'ZINC', so there is no div_yield"):
        jg.risk(one_product(underlying="ZINC"), MARKET)


def test_a_result_that_is_not_finite_is_rejected():
    products = {"root": lambda *, spot, strike: jnp.sqrt(spot - strike)}
    with pytest.warns(jg.AccuracyWarning):
        report = jg.risk(one_product("root", strike=[96.0, 100.0]), products=products, errors="nan")
    assert report.rejected["reason"].to_list() == ["root gave NaN or infinity for delta"]
    assert report.totals().select("value", "delta", "partial").row(0) == (2, 0.25, True)


@pytest.mark.parametrize(
    "options",
    [
        {"errors": "ignore"},
        {"units": "bp"},
        {"which": "detla"},
        {"decimal": ";"},
        {"encoding": "nope"},
        {"percent": "vole"},
        {"dayfirst": True},
        {"product": "vanila"},
        {"multiplier": 0},
        {"expiry_time": "teatime"},
        {"prefer_book": "vole"},
        {"products": [jg.vanilla]},
        {"as_of": "03/04/2027"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_bad_option_is_named(options):
    with pytest.raises(jg.InputError, match=next(iter(options))):
        jg.risk(BOOK, MARKET, **{"as_of": AS_OF} | options)


@pytest.mark.parametrize(
    "cell",
    [
        {"barrier_type": "down-and-out"},
        {"Exercise": "American"},
        {"ExerciseStyle": "American"},
        {"exercise_type": "American"},
        {"rebate": 3.0},
    ],
)
def test_a_cell_that_describes_another_product_is_warned_of(cell):
    with pytest.warns(InputWarning, match="ignored where the product is vanilla"):
        jg.risk(one_product(**cell), which="price")


def test_cells_that_agree_with_the_product_pass():
    book = one_product(rebate=[0.0, None], quantity=[1, -1], Position=["Long", "Short"])
    assert jg.risk(book, which="price").totals()["value"].item() == 0


def test_blank_quantities_are_one_with_a_warning_for_the_whole_book(monkeypatch):
    monkeypatch.setattr(chunks, "BATCH_ROWS", 2)
    book = one_product(quantity=[5, 5, 5, None, None])
    with pytest.warns(InputWarning, match="2 trades with a blank quantity.* row 3") as caught:
        trades = jg.risk(book, which="price").trades
    assert [warning.filename for warning in caught] == [__file__]
    assert trades["value"][3] == trades["price"][3]


def test_a_trade_currency_and_a_point_value_are_read():
    book = one_product(**{"Trade Currency": ["USD", "JPY"], "Point Value": 50})
    report = jg.risk(book, which="price")
    assert report.totals()["currency"].to_list() == ["JPY", "USD"]
    assert_allclose(report.trades["value"], 50 * report.trades["price"])


def test_a_tables_text_is_read_once_its_decimal_mark_is_known():
    def strike(book, **options):
        return jg.risk(book, which="price", **options).trades["strike"][0]

    assert strike(one_product(strike="1,250"), decimal=".") == 1250
    assert strike(one_product(strike=["1,250", "99,5"])) == 1.25
    assert strike(one_product().to_pandas().assign(strike=[Decimal("1.250")])) == 1.25


def test_a_high_yield_is_refused_only_beside_an_input_in_percent():
    with pytest.warns(InputWarning, match="div_yield looks like percent"):
        assert jg.risk(one_product(div_yield=0.8), which="price").rejected.is_empty()
    book = one_product(vol=24.0, rate=4.3, div_yield=0.8)
    with pytest.raises(jg.InputError, match="--percent div_yield"):
        jg.risk(book, percent=["vol", "rate"])
    trades = jg.risk(book, which="price", percent=["vol", "rate", "div_yield"]).trades
    assert trades["div_yield"].item() == 0.008


def test_an_expiry_that_looks_like_days_is_warned_of():
    with pytest.warns(InputWarning, match="an expiry is 182 years"):
        jg.risk(one_product(expiry=[0.5, 182.0]), which="price")


def test_a_product_that_has_its_own_name_for_vol_is_warned_of():
    products = {"mine": lambda *, spot, sigma: spot * sigma}
    with pytest.warns(InputWarning, match="mine has 'sigma' but no 'vol'"):
        jg.risk(one_product("mine", sigma=0.2), products=products)


def test_a_product_may_not_take_what_a_book_multiplies_by():
    products = {"mine": lambda *, spot, multiplier: spot * multiplier}
    with pytest.raises(jg.InputError, match="'mine' takes multiplier"):
        jg.risk(one_product("mine", multiplier=2), products=products)


def test_whole_number_spot_shifts_are_queried():
    with pytest.raises(jg.InputError, match="spot shift of 2 is probably in percent"):
        jg.scenarios(one_product(), spot=[0, 1, 2])
    assert len(jg.scenarios(one_product(), spot=[0, 1, 2], percent=[])) == 3
    assert len(jg.scenarios(one_product(), spot=[-0.5, 1])) == 2
