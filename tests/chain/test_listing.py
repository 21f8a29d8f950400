"""Chains as exchanges and brokers lay them out."""

import numpy as np
import polars as pl
import pytest

import jaxgreeks as jg
from jaxgreeks.readers.context import read_context
from jaxgreeks.readers.listing import read_chain
from tests.chain import sample

TABLE = sample.chain([74, 165], strikes=np.array([190.0, 200, 212.5]))
CALLS, PUTS = TABLE.filter(option="call"), TABLE.filter(option="put")


def read(chain, underlying=None, **options):
    return read_chain(chain, read_context(sample.AS_OF, None, options), underlying)


def read_text(text, folder, **options):
    (folder / "chain.csv").write_text(text)
    return read(folder / "chain.csv", **options)


def side_by_side(header, left=CALLS, right=PUTS):
    pairs = zip(left.rows(), right.rows(), strict=True)
    return header + "".join(f"\n{a[0]},{a[3]},{a[4]},{a[1]},{b[3]},{b[4]}" for a, b in pairs)


def old_cboe():
    def leg(day, strike, option, bid, ask):
        letter = chr(ord("A" if option == "call" else "M") + day.month - 1)
        return f"{day:%y %b} {strike:.2f} (XYZ{day:%y%d}{letter}{strike:g}-E),0,{bid},{ask},"

    head = "XYZ (XYZ INDEX),200.00,+1.5,\nJan 04 2027 @ 14:03 ET,\n"
    rows = (leg(*a) + leg(*b) for a, b in zip(CALLS.rows(), PUTS.rows(), strict=True))
    return head + "Calls,Net,Bid,Ask,Puts,Net,Bid,Ask,\n" + "\n".join(rows)


NSE = TABLE.select(
    pl.col("expiry").dt.strftime("%d-%b-%Y").alias("EXPIRY DATE "),
    pl.col("option").replace({"call": "CE", "put": "PE"}).alias("OPTION TYPE "),
    pl.col("strike").alias("STRIKE PRICE "),
    pl.lit(50).alias("BID QTY"),
    pl.col("bid").alias("BID PRICE"),
    pl.col("ask").alias("ASK PRICE"),
)
LAYOUTS = {
    "yahoo": sample.as_yahoo(TABLE).write_csv(),
    "cboe": sample.as_cboe(TABLE),
    "cboe mirrored": "\n".join(
        ",".join(line.split(",")[::-1]) for line in sample.as_cboe(TABLE).splitlines()[3:]
    ),
    "old cboe": old_cboe(),
    "nse": NSE.write_csv(),
    "semicolons": TABLE.write_csv(separator=";").replace(".", ","),
    "twins": side_by_side("Expiration,Bid,Ask,Strike,Bid,Ask"),
    "twins by pandas": side_by_side("Expiration,Bid,Ask,Strike,Bid.1,Ask.1"),
    "twins with puts first": side_by_side("Expiration,Bid,Ask,Strike,Bid,Ask", PUTS, CALLS),
    "named sides": side_by_side(
        "[EXPIRE_DATE],[P_BID],[P_ASK],[STRIKE],[C_BID],[C_ASK]", PUTS, CALLS
    ),
    "sides last": side_by_side("Expiry,Bid (call),Offer (call),Strike,Bid (put),Offer (put)"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_contracts(layout, tmp_path):
    contracts = read_text(LAYOUTS[layout], tmp_path).contracts
    assert contracts.select("strike", "option", "bid", "ask").equals(TABLE.drop("expiry"))
    assert contracts["years"].to_list() == [74 / 365] * 6 + [165 / 365] * 6
    assert contracts["reason"].is_null().all()


@pytest.mark.parametrize("layout", ["cboe", "old cboe"])
def test_title_lines_give_the_spot(layout, tmp_path):
    listing = read_text(LAYOUTS[layout], tmp_path)
    assert (listing.underlying, listing.spot) == ("XYZ", 200)


def test_a_pandas_chain_comes_back_with_its_index_and_columns():
    frame = sample.as_yahoo(TABLE).to_pandas().set_axis(range(100, 112))
    quotes = jg.fit_chain(frame, sample.SPOT, sample.AS_OF, rate=0.043).quotes
    assert quotes[frame.columns].equals(frame)
    assert quotes["option"].tolist() == TABLE["option"].to_list()
    assert quotes["fitted"].between(frame["bid"], frame["ask"]).all()


def test_deribit_s_prices_are_in_the_coin():
    rows = TABLE.select("expiry", "strike", "option").rows()
    table = TABLE.select(
        instrument_name=pl.Series([f"SOL-{d:%d%b%y}-{k:g}-{o[0]}".upper() for d, k, o in rows]),
        bid_price=pl.col("bid") / sample.SPOT,
        ask_price=pl.col("ask") / sample.SPOT,
    )
    found = jg.fit_chain(table, sample.SPOT, sample.AS_OF, rate=0.043)
    strike, t, vol, fitted = found.quotes.select("strike", "years", "fitted_vol", "fitted")
    np.testing.assert_allclose(vol, sample.vol(strike.to_numpy(), t.to_numpy()), atol=0.003)
    assert fitted.is_between(table["bid_price"], table["ask_price"]).all()


def test_an_unreadable_cell_costs_its_quote_alone(tmp_path):
    rows = ["2027-03-19,200,call,-,8", "2027-03-19,abc,put,1,2", "2027-03-19,210,both,1,2"]
    with pytest.warns(jg.InputWarning, match="2 quotes left out .* line 3: strike is 'abc'"):
        listing = read_text("\n".join(["expiry,strike,option,bid,ask", *rows]), tmp_path)
    assert listing.contracts.select("bid", "reason").rows() == [
        (None, None),
        (1, "strike is 'abc', but must be a number > 0"),
        (1, "option is 'both', but must be call or put"),
    ]


def test_one_of_several_underlyings_must_be_chosen():
    both = pl.concat(TABLE.with_columns(ticker=pl.lit(name)) for name in ("GOOG", "GOOGL"))
    with pytest.raises(jg.InputError, match=r"2 underlyings \(GOOG, GOOGL\)"):
        read(both)
    assert read(both, "GOOGL")["reason"].tolist() == ["on another underlying"] * 12 + [None] * 12


def test_a_doubt_names_the_option_that_settles_it():
    unsure = TABLE.with_columns(expiry=pl.lit("03/04/2027")).rename({"bid": "Geld"})
    with pytest.raises(jg.InputError, match=r"no bid column.*--column OLD=bid"):
        read(unsure)
    with pytest.raises(jg.InputError, match="--date-order"):
        read(unsure, columns={"Geld": "bid"})
    assert read(unsure, columns={"Geld": "bid"}, date_order="mdy")["years"][0] == 59 / 365
