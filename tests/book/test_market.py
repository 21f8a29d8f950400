"""Which of a market's columns reach a trade."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.book.sample import BOOK, MARKET, one_product, values

TWO = one_product(trade_id=[1, 2], underlying=["A", "B"])


def trades(book, market, **options):
    return jg.risk(book, pl.DataFrame(market), which="price", **options).trades


def test_an_id_is_the_key_only_where_there_is_no_underlying():
    market = pl.DataFrame({"id": [1, 2], "ticker": ["B", "A"], "spot": [50.0, 90.0]})
    assert trades(TWO, market).select("underlying", "spot").rows() == [("A", 90), ("B", 50)]
    assert trades(TWO, market.drop("ticker"))["spot"].to_list() == [50, 90]
    with pytest.raises(jg.InputError, match="To join on 'id', pass columns="):
        trades(TWO, market.with_columns(ticker=pl.lit("A")))


def test_a_trades_own_row_must_be_on_its_underlying():
    market = {"trade_id": [1, 2], "underlying": ["A", "C"], "spot": 90.0}
    with pytest.raises(jg.InputError, match=r"1 bad row:\n.*trade 2: underlying is 'C' \(from"):
        trades(TWO, market)


def test_loose_headings_in_a_market_leave_the_trades_alone():
    market = MARKET.with_columns(contracts=900, type=pl.lit("index"), instrument=pl.lit("share"))
    assert_allclose(trades(BOOK, market)["value"], values())


def test_a_loose_heading_is_queried_if_a_default_would_take_its_place():
    with pytest.raises(jg.InputError, match="'contracts' may be 'quantity'"):
        trades(TWO, {"contracts": 900})
    assert "quantity" in trades(TWO, {"contracts": 900}, columns={"contracts": "quantity"})
    assert "quantity" not in trades(TWO, {"contracts": 900}, columns={"contracts": "contracts"})


def test_a_synonym_does_not_replace_the_terms_of_every_trade():
    market = {"underlying": ["A", "B"], "Maturity": 2.0}
    with pytest.raises(jg.InputError, match="'Maturity' would replace each trade's expiry"):
        trades(TWO, market)
    for meant in (
        trades(TWO, market, columns={"Maturity": "expiry"}, prefer_book=[]),
        trades(TWO.drop("expiry"), market),
        trades(TWO, {"trade_id": [1, 2], "Maturity": 2.0}),
        trades(TWO, {"Expiry": 2.0}, prefer_book=[]),
    ):
        assert meant["expiry"].to_list() == [2, 2]


def test_an_underlyings_shares_are_no_quantity():
    assert "quantity" not in trades(TWO, {"underlying": ["A", "B"], "Shares": 1e9})
    with pytest.raises(jg.InputError, match="'Shares' may be 'quantity'"):
        trades(TWO, {"trade_id": [1, 2], "Shares": 5})
