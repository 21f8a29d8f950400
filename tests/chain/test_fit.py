"""A known market is recovered from noisy quotes, and from dirty ones."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import jaxgreeks as jg
from jaxgreeks.cli import main
from tests.chain import sample
from tests.chain.sample import AS_OF, DAYS, SPOT

TIMES = np.array(DAYS) / 365
SHORT = sample.chain(DAYS[1:3], strikes=np.arange(160.0, 241, 10))


def fit(table, **options):
    return jg.fit_chain(table, **{"spot": SPOT, "as_of": AS_OF} | options)


def where(day, strike, option):
    expiry = AS_OF + dt.timedelta(day)
    return (
        (pl.col("expiry") == expiry) & (pl.col("strike") == strike) & (pl.col("option") == option)
    )


def changed(table, rows, **columns):
    return table.with_columns(
        pl.when(rows).then(value).otherwise(name).alias(name) for name, value in columns.items()
    )


def worst_vol_error(found, deviations=2):
    quotes = found.quotes.filter(pl.col("years").is_in(found.inputs["vol"].expiries))
    strike, t, vol = quotes.select("strike", "years", "fitted_vol").to_numpy().T
    is_near = np.abs(np.log(strike / SPOT)) < deviations * 0.2 * np.sqrt(t)
    return np.abs(vol - sample.vol(strike, t))[is_near].max()


@pytest.fixture(scope="module")
def clean():
    return fit(sample.chain())


def test_a_known_smile_forward_and_discount_are_recovered(clean):
    market = jg.Market(**clean.inputs)
    np.testing.assert_allclose(market.forward(TIMES), sample.forward(TIMES), rtol=1e-4)
    np.testing.assert_allclose(clean.expiries["forward"], sample.forward(TIMES), rtol=1e-4)
    discounts = np.exp(-sample.rate(TIMES) * TIMES)
    np.testing.assert_allclose(market.discount(TIMES), discounts, rtol=1e-3)
    at_the_money = sample.vol(sample.forward(TIMES), TIMES)
    np.testing.assert_allclose(clean.expiries["atm_vol"], at_the_money, atol=5e-4)
    assert worst_vol_error(clean) < 0.002
    assert market.arbitrage() == []
    assert clean.inputs["vol"].vols.shape[1] <= 16


def test_quotes_are_the_chain_row_for_row_and_are_repriced(clean):
    quotes = clean.quotes
    assert quotes.select(sample.chain().columns).equals(sample.chain())
    assert quotes["fitted"].is_between(quotes["bid"], quotes["ask"]).all()
    assert quotes["used"].equals(quotes["bid"] > 0, check_names=False)


def test_quotes_that_were_held_out_are_repriced():
    table = sample.chain(seed=1)
    is_held = pl.Series(np.random.default_rng(2).random(len(table)) < 0.4)
    quotes = fit(changed(table, is_held, bid=None)).quotes.with_columns(table["bid"])
    kept = pl.col("strike").filter(pl.col("used") & (pl.col("ask") < 10))
    quotes = quotes.with_columns(
        is_inner=pl.col("strike").is_between(kept.min().over("expiry"), kept.max().over("expiry")),
        miss=(2 * pl.col("fitted") - pl.col("bid") - pl.col("ask"))
        / (pl.col("ask") - pl.col("bid")),
    )
    held = quotes.filter(is_held, pl.col("bid") > 0)
    assert held.filter("is_inner")["miss"].abs().max() <= 1
    # Beyond the last quote that was kept, a wing is a guess.
    assert held["miss"].abs().max() < 2


def test_each_dirty_quote_has_its_reason_and_spoils_nothing():
    table = sample.chain()
    table = changed(table, where(74, 200, "call"), bid=pl.col("ask") + 0.1)
    table = changed(table, where(74, 190, "put"), bid=pl.col("bid") + 1, ask=pl.col("ask") + 1)
    table = changed(table, where(165, 210, "call"), ask=None)
    table = table.with_columns(root=pl.lit("XYZ"))
    dearer = {"bid": pl.col("bid") + 0.3, "ask": pl.col("ask") + 0.3}
    one = table.filter(where(165, 200, "put"))
    extras = {
        "duplicate of a quote at least as tight": one.with_columns(ask=pl.col("ask") + 1),
        "another root, XYZ, has this date": one.with_columns(root=pl.lit("XYZW"), **dearer),
        "XYZ1 is an adjusted root": one.with_columns(root=pl.lit("XYZ1"), **dearer),
        "expires today": one.with_columns(expiry=AS_OF),
        "expired": one.with_columns(expiry=dt.date(2026, 12, 18)),
        "the expiry 2027-04-16 has 1 usable strike, but needs 3": one.with_columns(
            expiry=dt.date(2027, 4, 16)
        ),
    }
    with pytest.warns(jg.InputWarning, match="2027-01-04 is today; 2027-04-16 has 1 usable strike"):
        found = fit(pl.concat([*extras.values(), table]))
    assert found.quotes["reason"][: len(extras)].to_list() == list(extras)
    rest = found.quotes[len(extras) :].filter(~pl.col("used"), pl.col("bid") > 0)
    assert rest.select("strike", "reason").rows() == [
        (190, "stale: far from the smile of the other quotes"),
        (200, "crossed: the bid is above the ask"),
        (210, "no ask"),
    ]
    assert found.expiries["reason"].is_null().to_list() == [False, True, True, False, True, True]
    assert worst_vol_error(found) < 0.002


def test_an_expiry_in_a_calendar_arbitrage_is_named_and_the_others_stand():
    cheap = sample.chain([90], lambda sign, strike, t: sample.black(sign, strike, t / 2))
    with pytest.warns(jg.InputWarning, match="expiry 2027-04-04 is in a calendar arbitrage"):
        found = fit(pl.concat([sample.chain([46, 60, 74, 165]), cheap]))
    assert jg.Market(**found.inputs).arbitrage() == []
    assert worst_vol_error(found) < 0.002


@pytest.mark.slow
def test_a_calendar_arbitrage_within_the_spreads_is_fitted_away():
    def a_little_cheap(sign, strike, t):
        return sample.black(sign, strike, 73.7 / 365)

    found = fit(pl.concat([sample.chain([74]), sample.chain([75], a_little_cheap)]), rate=0.0438)
    market, t = jg.Market(**found.inputs), np.array([74, 75]) / 365
    strikes = np.linspace(0.5, 1.5, 101)[:, None] * found.expiries["forward"].to_numpy()
    assert (np.diff(market.implied_vol(strikes, t) ** 2 * t) > 0).all()
    assert found.expiries["inside"].min() > 0.9


def test_a_given_rate_and_dividends_are_kept_and_the_forward_is_still_parity_s():
    paid = pl.DataFrame({"Ex-Date": ["2027-02-10", "2027-05-10"], "Amount": [0.5, 0.5]})
    found = fit(SHORT, rate=0.043, dividends=paid)
    assert found.inputs["rate"] == 0.043
    np.testing.assert_allclose(found.inputs["dividends"].times, np.array([37, 126]) / 365)
    forwards = jg.Market(**found.inputs).forward(TIMES[1:3])
    np.testing.assert_allclose(forwards, sample.forward(TIMES[1:3]), rtol=2e-4)


def test_a_chain_with_no_pairs_needs_a_rate_and_is_warned_of():
    calls = sample.chain(DAYS[1:3]).filter(option="call")
    with pytest.raises(jg.InputError, match="pass rate="):
        fit(calls)
    with pytest.warns(jg.InputWarning, match="no strike has both a call and a put"):
        quotes = fit(calls, rate=0.043).quotes.filter("used")
    assert quotes["fitted"].is_between(quotes["bid"], quotes["ask"]).all()


def test_mids_serve_as_both_bid_and_ask():
    table = sample.chain(DAYS[:2])
    sign, t = np.where(table["option"] == "call", 1, -1), (table["expiry"] - AS_OF).dt.total_days()
    mids = sample.black(sign, table["strike"].to_numpy(), t.to_numpy() / 365).round(2)
    found = fit(table.with_columns(bid=mids, ask=mids))
    assert found.quotes["used"].to_list() == (mids > 0).tolist()
    assert worst_vol_error(found) < 0.002


def test_quotes_of_many_moments_are_warned_of():
    moves = pl.Series(np.random.default_rng(0).uniform(0.95, 1.05, len(SHORT)))
    with pytest.warns(jg.AccuracyWarning, match="few quotes are fitted within their spreads"):
        fit(SHORT.with_columns(pl.col("bid", "ask") * moves), rate=0.043)


def test_a_stale_spot_is_warned_of_and_moves_no_forward():
    with pytest.warns(jg.InputWarning, match="the spot is 190, but .* point to about 199"):
        found = fit(SHORT, spot=190)
    np.testing.assert_allclose(found.expiries["forward"], sample.forward(TIMES[1:3]), rtol=2e-4)


def american_prices(sign, strike, t):
    """QuantLib's, on a vol of 30%, a rate of 6% and a dividend of 3 in 60 days."""
    today = ql.Settings.instance().evaluationDate
    days = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.06, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, days)),
    )
    model = ql.FdBlackScholesVanillaEngine.Escrowed
    paid, scheme = ql.DividendVector([today + 60], [3.0]), ql.FdmSchemeDesc.Douglas()
    engine = ql.FdBlackScholesVanillaEngine(process, paid, 300, 200, 0, scheme, False, -1, model)

    def price(sign, strike):
        exercise = ql.AmericanExercise(today, today + round(365 * t))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), strike), exercise)
        option.setPricingEngine(engine)
        return option.NPV()

    return np.array([*map(price, sign, strike)])


@pytest.mark.slow
def test_early_exercise_is_taken_out_of_americans():
    table = sample.chain([74, 347], american_prices, strikes=np.arange(140.0, 281, 10))
    table = changed(table, where(74, 140, "call"), bid=58.0, ask=59.0)
    found = fit(table, exercise="american", rate=0.06, dividends=jg.Dividends([60 / 365], [3]))
    quotes, t = found.quotes, np.array([74, 347]) / 365
    forwards = (SPOT - 3 * np.exp(-0.06 * 60 / 365)) * np.exp(0.06 * t)
    np.testing.assert_allclose(found.expiries["forward"], forwards, rtol=1e-3)
    np.testing.assert_allclose(quotes.filter("used")["fitted_vol"], 0.3, atol=0.004)
    assert quotes["reason"][0] == "stale: the ask is below the payoff"
    assert quotes["fitted"].is_between(quotes["bid"], quotes["ask"])[1:].all()
    terms = {"option": quotes["option"], "strike": quotes["strike"], "expiry": quotes["years"]}
    prices = jg.price(jg.american, **terms, **found.inputs)
    np.testing.assert_allclose(quotes["fitted"], prices, atol=2e-5 * SPOT)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SHORT.head(4), {}, "too little to fit.* 4 as 'the expiry 2027-03-19 has 2 usable strikes"),
        (SHORT.with_columns(bid=0), {}, "too little to fit.* 36 as 'no bid'"),
        (SHORT, {"as_of": "2028-01-04"}, "too little to fit.* 36 as 'expired'"),
        (SHORT.with_columns(pl.col("option").reverse()), {}, "are they the puts"),
        (SHORT.clear(), {}, "has no rows"),
        (SHORT, {"as_of": None}, "pass as_of="),
        (SHORT, {"spot": None}, "pass spot="),
        (SHORT, {"spot": -1}, "spot is -1"),
        (SHORT, {"spot": 20}, "the spot is 20, but .* in one unit"),
        (SHORT, {"rate": 4.3}, "looks like percent"),
        (SHORT, {"exercise": "bermudan"}, "must be 'european' or 'american'"),
        (SHORT, {"dividends": 0.02}, "a yield need not be given"),
        (SHORT, {"dividends": jg.Dividends([0.1], [1], "spot")}, "needs model='escrowed'"),
        (SHORT, {"dividends": jg.Dividends([0.1], [300])}, "worth more than the spot"),
    ],
)
def test_what_cannot_be_fitted_is_an_error(table, options, message):
    with pytest.raises(jg.InputError, match=message):
        fit(table, **options)


def test_the_command_prints_draws_and_writes_a_market_that_risk_reads(tmp_path, capsys):
    chain, market, quotes = tmp_path / "chain.csv", tmp_path / "market", tmp_path / "quotes.csv"
    chain.write_text(sample.as_cboe(SHORT))
    when = {"as_of": "2027-01-04 11:30", "expiry_time": "16:00"}
    flags = ["--as-of", when["as_of"], "--expiry-time", "16:00", "-o", market, "--quotes", quotes]
    flags += ["--dividends", "2027-02-10=0.5,2027-05-10=0.5", "--plot", tmp_path / "smiles.svg"]
    assert main(["fit", *map(str, [chain, *flags])]) == 0
    printed = capsys.readouterr().out
    assert "XYZ at 200: 2 of 2 expiries fitted to 36 of 36 quotes, 100.0%" in printed
    assert "2027-06-18 16:00" in printed
    assert "2027-06-18 16:00: 100% inside" in (tmp_path / "smiles.svg").read_text()

    fit(SHORT, underlying="OTHER").write(market)
    assert pl.read_csv(market / "spots.csv")["underlying"].to_list() == ["XYZ", "OTHER"]
    book = pl.DataFrame({"symbol": sample.symbols(SHORT)})
    trades = jg.risk(book, market, which=["price"], product="vanilla", **when).trades
    np.testing.assert_allclose(trades["price"], pl.read_csv(quotes)["fitted"], atol=1e-9)


def test_another_market_is_not_written_over(clean, tmp_path):
    (tmp_path / "spots.csv").write_text("underlying,spot,vol\nABC,10,0.2\n")
    with pytest.raises(jg.InputError, match=r"spots\.csv, which .* is not from a fit"):
        clean.write(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["spots.csv"]


@pytest.mark.slow
def test_the_dividends_model_is_kept_and_saved_beside_another(tmp_path):
    paid = pl.DataFrame({"ex_date": ["2027-02-10", "2027-05-10"], "amount": 0.5})
    fit(SHORT, dividends=paid, underlying="OLD").write(tmp_path)
    assert pl.read_csv(tmp_path / "dividends.csv").columns == ["underlying", "ex_date", "amount"]
    found = fit(SHORT, dividends=paid.with_columns(model=pl.lit("proportional")), underlying="NEW")
    assert found.inputs["dividends"].model == "proportional"
    found.write(tmp_path)
    fit(SHORT, dividends=paid, underlying="OLD").write(tmp_path)
    saved = pl.read_csv(tmp_path / "dividends.csv").select("underlying", "model").unique()
    assert dict(saved.rows()) == {"OLD": None, "NEW": "proportional"}
    with pytest.raises(jg.InputError, match="has two models"):
        fit(SHORT, dividends=paid.with_columns(model=pl.Series(["proportional", "escrowed"])))
