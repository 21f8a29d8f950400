"""The words that tables use for our inputs. Each is matched without case or punctuation."""

import functools
import re
import unicodedata

SYNONYMS = {
    "product": "product_type",
    "trade_id": "trade_ref trade_no trade_number deal_id",
    "underlying": "underlier",
    "currency": "ccy",
    "quantity": "qty",
    "multiplier": "mult contract_size contract_multiplier lot_size",
    "market_price": "mkt_price",
    "option": "option_type call_put put_call cp",
    "spot": "spot_price underlying_price",
    "forward": "fwd forward_price",
    "strike": "strike_price exercise_price",
    "expiry": "maturity expiration expiry_date maturity_date expiration_date time_to_expiry "
    "time_to_maturity",
    "vol": "volatility sigma",
    "rate": "interest_rate risk_free_rate",
    "div_yield": "dividend_yield",
    "barrier": "barrier_level",
    "lower": "lower_barrier",
    "upper": "upper_barrier",
}
# These have other uses, so they count only in a table with no better column.
FALLBACKS = {
    "product": "instrument",
    "trade_id": "id trade",
    "underlying": "ticker symbol",
    "currency": "trade_currency trade_ccy",
    "quantity": "position contracts lots",
    "multiplier": "point_value",
    "option": "type",
    "vol": "implied_vol implied_volatility iv",
}
# Failing even a fallback, the earliest of these counts. A new word belongs here, where it cannot
# clash with a column that a table is already read by.
LAST_RESORTS = {
    "underlying": "underlying_symbol underlying_ticker und_symbol root_symbol currency_pair "
    "ccy_pair pair",
    "option": "call_or_put put_or_call opt_type option_typ optn_tp option_right right pc",
    "spot": "underlying_last_price underlying_last underlying_value und_price stock_price",
    "strike": "strike_pr strike_px strk_pric",
    "expiry": "exp_date expiry_dt xpry_dt expires exp",
    "vol": "impl_vol mark_iv closing_impl_vol",
    "rate": "domestic_rate dom_rate",
    "div_yield": "foreign_rate for_rate",
    "dates": "exercise_dates monitoring_dates observation_dates barrier_dates fixing_dates",
    "long_quantity": "long_quantity long_qty",
    "short_quantity": "short_quantity short_qty",
}
# Unlike in spelling, but if one were passed over a default would be used in its place.
LOOKALIKES = {
    "div_yield": "div divs dividend dividends yield q dividend_rate div_rate "
    "dvd dvd_yld dvd_yield dvd_rate div_yld dividend_yld",
    "touched": "hit is_hit barrier_hit barrier_touched barrier_breached breached triggered "
    "knocked knocked_in knocked_out",
    "quantity": "notional nominal size units amount pos net_position holding holdings shares "
    "no_of_contracts number_of_contracts num_contracts no_of_lots number_of_lots",
    "multiplier": "shares_per_contract units_per_contract",
    "payout": "payoff cash",
}
# Columns that are read for what they say of another input. Only columns= names a `buy_sell`.
HELPERS = ("symbol", "long_quantity", "short_quantity", "buy_sell")
ALWAYS_IN_PERCENT = ("markiv",)  # Deribit's

_UNIT = "(?:calendar)?(?:hours|hrs|days|weeks|wks|months|mths|years|yrs)"
_END = "(?:expiry|expiration|maturity|exp)"
_SPAN = rf"(?:(?:timeto)?{_END}|tenor|term|ttm|tte)"
TIME_LEFT = re.compile(
    rf"dte|dtm|{_UNIT}(?:to|till|until){_END}|(?:days|weeks|months)(?:left|remaining)"
    rf"|{_SPAN}(?:in)?(?:{_UNIT}|d|mos?)"
)
# How many of each make a year. The first that is found in an expiry's heading counts.
TIME_UNITS = {
    "trading days": (re.compile("(trading|business|working)days"), 252),
    "days": (re.compile(rf"days|^dte$|^dtm$|{_SPAN}d$"), 365),
    "hours": (re.compile(rf"hours|hrs|{_SPAN}h$"), 365 * 24),
    "weeks": (re.compile(rf"weeks|wks|{_SPAN}w$"), 365 / 7),
    "months": (re.compile(rf"months|mths|{_SPAN}(m|mos?)$"), 12),
}
SYMBOL_HEADING = re.compile(
    r".*(symbol|ticker)|(financial)?instrument(name|id)?|contract(name|id)?|security(id)?"
    r"|(occ|osi)(code|id|key)?|calls|puts"
)
EX_DATE_HEADING = re.compile(r"(next)?(div|dividend|dvd)?ex(div|dividend)?(date|dt)|exdiv(idend)?")
CASH_DIVIDEND_HEADING = re.compile(
    r"(cash|discrete|next)(div|dividend|dvd)s?(amount|amt)?|dps"
    r"|(div|dividend|dvd)s?(amount|amt|cash|pershare|\d)?"
)
CASH_DIVIDENDS = (
    "A cash dividend is no div_yield: give the market as a folder, a workbook or a dict, with a "
    "table called dividends that has the columns underlying, ex_date and amount"
)

# What a market's files, sheets or keys may be called.
TABLE_NAMES = {
    "spots": "spots spot market market_data underlyings prices spot_prices",
    "curves": "curves curve rates zero_rates interest_rates yields dividend_yields div_yields",
    "surfaces": "surfaces surface vols vol volatility volatilities smiles vol_surface vol_surfaces",
    "dividends": "dividends dividend divs",
    "fx": "fx fx_rates fx_spots fx_spot exchange_rates forex",
}
_UNDERLYING = (
    "underlying underlier ticker symbol underlying_symbol underlying_ticker und_symbol "
    "root_symbol currency_pair ccy_pair pair asset stock name"
)
_PILLAR = (
    "pillar_date maturity maturity_date expiry_date expiration expiration_date exp_date end_date "
    "pillar tenor term time_to_expiry time_to_maturity time t years year_fraction days months"
)
# The headings of those tables. Of several for one name, the earliest counts.
QUOTE_HEADINGS = {
    "curves": {
        "underlying": _UNDERLYING.removesuffix(" name"),
        "currency": "currency ccy curve curve_name name",
        "expiry": f"date expiry {_PILLAR}",
        "rate": "rate zero_rate zero interest_rate risk_free_rate spot_rate zero_yield",
        "div_yield": "div_yield dividend_yield div_yld dvd_yld foreign_rate",
    },
    "surfaces": {
        "underlying": _UNDERLYING,
        "expiry": f"expiry date {_PILLAR}",
        "strike": "strike strike_price exercise_price strike_px k",
        "moneyness": "moneyness forward_moneyness fwd_moneyness k/f",
        "vol": "vol volatility sigma implied_vol implied_volatility iv impl_vol mid_vol mid_iv "
        "mark_iv atm_vol atm",
    },
    "dividends": {
        "underlying": _UNDERLYING,
        "expiry": "ex_date ex_dividend_date ex_div_date dividend_ex_date div_ex_date ex_dt ex_div "
        "ex_dividend ex date time t years days tenor",
        "amount": "amount cash_amount dividend_amount div_amount dividend dividends div cash "
        "cash_dividend dividend_per_share dps gross_amount amt",
        "model": "model dividend_model",
    },
    "fx": {
        "pair": "pair currency_pair ccy_pair fx_pair cross symbol ticker underlying",
        "base": "base base_currency base_ccy from from_currency from_ccy ccy1",
        "terms": "terms quote quote_currency quote_ccy to to_currency to_ccy ccy2",
        "rate": "rate fx_rate exchange_rate fx spot spot_rate mid price",
    },
}

# What cells say, by column.
CELL_WORDS = {
    "product": {
        "stock": "equity equities share shares stk common_stock etf",
        "future": "futures fut futidx futstk",
        "forward": "fwd fx_forward",
    },
    "option": {"call": "ce calls call_option", "put": "pe puts put_option"},
    "touched": {
        "true": "knocked knocked_out knocked_in hit touched triggered breached barrier_hit",
        "false": "live alive active open intact not_hit not_touched untouched not_triggered "
        "not_knocked not_knocked_in not_knocked_out not_breached",
    },
}
# A product cell that leaves the model to product=.
ANY_OPTION = re.compile(r"(equity|index|stock|listed)?options?|opt|optidx|optstk")
NO_QUOTE = ("", "na", "nan", "null", "none")  # and so a dash, or #N/A
CONTRACT_SIZES = {"REGULAR": "100", "MINI": "10"}  # Yahoo's
SALE = re.compile(
    r"s|sell(to\w+|short)?|sold|sld|sl|ss|sto|stc|sale|short(sell|sale)?|sht|write|writer|written"
)
PURCHASE = re.compile(r"b|buy(to\w+)?|bought|bot|bto|btc|purchase|l|long|hold|holder")


@functools.lru_cache(maxsize=4096)
def squash(text: str) -> str:
    """A name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def is_sale(text: str) -> bool:
    return bool(SALE.fullmatch(squash(text))) or text.strip() == "-1"


def is_purchase(text: str) -> bool:
    return bool(PURCHASE.fullmatch(squash(text))) or text.strip() in ("1", "+1")


def by_spelling(table: dict[str, str]) -> dict[str, str]:
    return {squash(word): name for name, words in table.items() for word in words.split()}


_CELL_WORDS = {column: by_spelling(table) for column, table in CELL_WORDS.items()}


def our_word(column: str, text: str) -> str:
    """Our word for what a cell says, or else the cell."""
    return _CELL_WORDS.get(column, {}).get(squash(text), text)
