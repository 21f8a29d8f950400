"""One position in the layouts that brokers and exchanges export, and the symbols in them."""

import datetime as dt

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgreeks as jg
from jaxgreeks.cli import main
from jaxgreeks.readers.symbols import read_symbols
from tests.book.sample import AS_OF, EXAMPLES
from validation.oracles import closed_form

APPLE = {"spot": 238.4, "vol": 0.27, "rate": 0.042, "div_yield": 0.004, "expiry": 46 / 365}
CALL = float(closed_form.vanilla(option="call", strike=250, **APPLE)["delta"])
PUT = float(closed_form.vanilla(option="put", strike=222.5, **APPLE)["delta"])
HEDGED = -300 * CALL + 200 * PUT + 150
# The text, the flags besides --product, and the delta.
LAYOUTS = {
    "symbols": (
        "Symbol,Position\nAAPL270219C00250000,-3\nAAPL  270219P00222500,2\nAAPL,150",
        "",
        HEDGED,
    ),
    "other symbols": (
        "Description,Qty\n -AAPL270219C250,-3\nAAPL 02/19/2027 222.50 P,2\naapl,150",
        "",
        HEDGED,
    ),
    "broker": (
        "Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put,Underlying Last Price,Cost\n"
        "AAPL  270219C00250000,Equity Option,-3,2027-02-19,46,250,Call,238.40,-1\n"
        "AAPL  270219P00222500,Equity Option,2,2027-02-19,46,222.5,Put,238.40,1\n"
        "AAPL,Equity,150,,,0,,238.40,0",
        "",
        HEDGED,
    ),
    "loose type": (
        "Symbol,Type,Instrument,Qty\nAAPL270219C00250000,Option,Apple call,1\nAAPL,Equity,Apple,5",
        "",
        100 * CALL + 5,
    ),
    "types": (
        "Symbol,Type,Qty,Strike,Expiry\nAAPL,Call,1,250,2027-02-19\nAAPL,Stock,5,,",
        "--multiplier 100",
        100 * CALL + 5,
    ),
    "own multiplier": ("Symbol;Qty;Mult\nAAPL270219C00250000;2;10,5", "", 21 * CALL),
    "interactive brokers": (
        "Financial Instrument,Position,Avg Price,Last,Symbol,Underlying,Closing Impl. Vol. %,Side\n"
        "AAPL Feb19'27 250 CALL,3,6.1,5.2,AAPL  270219C00250000,AAPL,27%,SLD\n"
        "AAPL,150,230,238.4,AAPL,,N/A,BOT",
        "--column Side=buy_sell",
        150 - 300 * CALL,
    ),
    "yahoo": (
        "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,change,percentChange,volume,"
        "openInterest,impliedVolatility,inTheMoney,contractSize,currency\n"
        "AAPL270219C00250000,2027-01-04,250.0,5,4,6,0,0,1,1,0.27,False,REGULAR,USD",
        "",
        100 * CALL,
    ),
    "deribit": (
        "instrument_name,currency,type,strike,expiration,underlying_price,mark_iv\n"
        "AAPL-19FEB27-250-C,AAPL,call,250,2027-02-19,238.4,27",
        "",
        CALL,
    ),
    "nse": (
        "SYMBOL ,INSTRUMENT ,EXPIRY DATE ,OPTION TYPE ,STRIKE PRICE ,LOTS \n"
        "AAPL,OPTSTK,19-Feb-2027,CE,250.00,1\nAAPL,OPTSTK,Fri Feb 19 2027,PE,222.50,1",
        "--multiplier 75",
        75 * (CALL + PUT),
    ),
    "strata": (
        "Id,Contract Code,Long Quantity,Short Quantity,Expiry,Put Call,Exercise Price\n"
        "1,AAPL,15,18,2027-02-19,Call,250\n2,AAPL,2,,2027-02-19,Put,222.5",
        "--column Contract_Code=underlying",
        2 * PUT - 3 * CALL,
    ),
    "twins and wrapped headings": (
        'underlying,option,"Strike\nPrice",expiry,Bid,Bid,"Contract\r\nSize"\n'
        "AAPL,call,250,2027-02-19,1,2,100",
        "",
        100 * CALL,
    ),
    "a twin that is read": (
        "underlying,option,strike,expiry,qty,qty\nAAPL,call,250,2027-02-19,2,3",
        "--column qty_2=other",
        2 * CALL,
    ),
}


@pytest.fixture
def run(tmp_path, capsys):
    def run(text, flags=""):
        (book := tmp_path / "book.csv").write_bytes(text.encode())
        files = [str(book), "--market", str(EXAMPLES / "market.csv"), "-o", str(tmp_path / "o.csv")]
        status = main(["risk", *files, *f"--as-of {AS_OF} --product vanilla {flags}".split()])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_needs_a_market_and_flags_alone(run, tmp_path, layout):
    text, flags, delta = LAYOUTS[layout]
    status, _, err = run(text, flags)
    assert status == 0, err
    for report in (
        pl.read_csv(tmp_path / "o.csv"),
        jg.risk(tmp_path / "o.csv", None, AS_OF).trades,
    ):
        assert set(report["underlying"]) == {"AAPL"}
        assert report["delta"].sum() == pytest.approx(delta)


def test_the_command_says_how_it_read(run):
    out = " ".join(run(LAYOUTS["broker"][0])[1].split())
    assert "'Symbol' as symbol (giving underlying, multiplier), 'Exp Date' as expiry" in out
    assert "'Type', 'DTE', 'Cost'" in out


def test_a_coins_options_are_in_dollars(run, tmp_path):
    run(LAYOUTS["deribit"][0])
    assert pl.read_csv(tmp_path / "o.csv")["currency"].item() == "USD"


def test_a_price_that_may_be_in_coins():
    book = pl.DataFrame({"instrument_name": "BTC-5MAR27-60000-P", "market_price": 0.1})
    with pytest.warns(jg.InputWarning, match="may be in coins"):
        jg.risk(book, pl.DataFrame({"spot": 61000, "rate": 0}), AS_OF, product="vanilla")


def test_two_contracts_in_a_row_are_refused(run):
    text = "Title\nCalls,IV,Strike,Puts,IV\nAAPL270219C00250000,0.2,250,AAPL270219P00250000,0.3"
    status, _, err = run(text)
    assert status == 2
    assert "'Calls' and 'Puts' name different contracts" in err


def test_a_symbol_that_is_none_is_named(run):
    err = run("Symbol,Qty\nAAPL270219C00250000,1\nAAPL270219X250,1")[2]
    assert "line 3: symbol is 'AAPL270219X250', which is neither a ticker nor" in err


def test_a_market_may_be_by_symbol():
    book = pl.DataFrame({"Symbol": ["AAPL  270219C00250000"], "Strike": 251})
    market = pl.DataFrame({"symbol": "AAPL270219C00250000", **APPLE}).drop("expiry")
    with pytest.warns(jg.InputWarning, match="strike is not its symbol's"):
        jg.risk(book, market, AS_OF, product="vanilla")
    trades = jg.risk(book.drop("Strike"), market, AS_OF, product="vanilla").trades
    assert trades["delta"].item() == pytest.approx(100 * CALL)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    root=st.from_regex(r"[A-Z]{1,3}[1-9]?", fullmatch=True),
    day=st.dates(dt.date(2000, 1, 1), dt.date(2099, 12, 31)),
    option=st.sampled_from(["call", "put"]),
    thousandths=st.integers(1, 10**8 - 1),
)
def test_a_symbol_gives_back_its_terms(root, day, option, thousandths):
    side, strike = option[0].upper(), thousandths / 1000
    forms = [
        f"{root:6}{day:%y%m%d}{side}{thousandths:08}",
        f"{root}{day:%y%m%d}{side}{thousandths:08}".lower(),
        f".{root}{day:%y%m%d}{side}{strike}",
        f"{root} {day:%m/%d/%Y} {strike:.3f} {side}",
        f"{root} {day:%b%d'%y} {strike} {option}",
    ]
    terms = read_symbols(pl.Series(forms)).select("underlying", "option", "strike", "expiry")
    assert terms.rows() == [(root, option, strike, day.isoformat())] * len(forms)
