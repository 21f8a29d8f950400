import sys

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.cli import main
from jaxgreeks.plot.book import exposures
from tests.engine.functions import CALL
from validation.oracles import closed_form

SPOTS, EXPIRIES = np.linspace(70, 130, 12), np.array([0.25, 1.0])
REST = {name: value for name, value in CALL.items() if name not in ("spot", "expiry")}
KNOWN = closed_form.vanilla(spot=SPOTS[:, None], expiry=EXPIRIES, **REST)
BOOK = pl.DataFrame(
    {"product": "vanilla", "option": "put", "strike": 95, "expiry": 1, "currency": ["EUR", "USD"]}
).with_columns(quantity=pl.Series([10, -20]))
MARKET = pl.DataFrame({"spot": 100, "vol": 0.3, "rate": 0.05})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def ladder():
    return jg.grid(jg.vanilla, expiry=EXPIRIES, spot=SPOTS, **REST)


def test_curves_go_along_the_longer_input_on_the_axes_given(ladder):
    ax = plt.subplots()[1]
    assert jg.plot.curves(ladder, "vanna", ax=ax) is ax
    assert_allclose(ax.lines[1].get_xydata(), np.c_[SPOTS, KNOWN["vanna"][:, 1]])
    assert [text.get_text() for text in ax.get_legend().texts] == ["0.25", "1"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "spot (currency)",
        "vanna (currency / spot / vol)",
    )
    assert sum(ax.get_ylim()) == 0
    assert jg.plot.curves(ladder, against="expiry").get_xlabel() == "expiry (years)"


def test_a_heat_map_is_centred_on_zero(ladder):
    ax = jg.plot.heatmap(ladder, "color")
    assert_allclose(ax.collections[0].get_array(), KNOWN["colour"])
    assert_allclose(ax.collections[0].get_clim(), np.abs(KNOWN["colour"]).max() * np.r_[-1, 1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("expiry (years)", "spot (currency)")


def test_a_surface_and_small_multiples_in_desk_units():
    grid = jg.grid(jg.vanilla, units="desk", spot=SPOTS, expiry=EXPIRIES, **REST)
    assert jg.plot.surface(grid, "colour").get_zlabel() == "colour (currency / spot² / day)"
    panels = jg.plot.overview(grid).axes
    assert [ax.get_title() for ax in panels[:13]] == list(KNOWN)
    assert_allclose(panels[3].lines[0].get_ydata(), KNOWN["vega"][:, 0] / 100)


def test_scenarios_have_a_panel_for_each_currency():
    table = jg.scenarios(BOOK, MARKET, spot=[0.1, -0.1, 0], vol=[0, 0.1])
    euros, dollars = jg.plot.scenarios(table.to_pandas())
    put = {"option": "put", "strike": 95, "expiry": 1, "rate": 0.05, "div_yield": 0}
    prices = closed_form.vanilla(spot=np.r_[90, 100, 110], vol=np.c_[[0.3, 0.4]], **put)["price"]
    assert_allclose(dollars.collections[0].get_array(), -20 * (prices - prices[0, 1]), atol=1e-9)
    assert [label.get_text() for label in euros.get_xticklabels()] == ["-10", "0", "10"]
    with pytest.raises(jg.InputError, match="2 groups by currency"):
        jg.plot.scenarios(table, ax=euros)


def test_pictures_state_their_date_and_keep_currencies_apart():
    table = jg.scenarios(BOOK, MARKET, "2027-01-04", spot=[0.1, -0.1, 0], vol=[0, 0.1])
    assert jg.plot.scenarios(table)[0].get_title() == "currency EUR, as of 2027-01-04"
    assert "2027-01-05" in jg.plot.scenarios(table.head(2), as_of="2027-01-05")[0].get_title()
    totals = jg.explain(BOOK.to_arrow(), MARKET, MARKET, "2027-01-04", 3).totals()
    assert jg.plot.waterfall(totals)[1].get_title().endswith("from 2027-01-04 to 2027-01-07")
    figure = exposures(
        jg.risk(BOOK, MARKET, "2027-01-04").totals().select("currency", "value", "partial"),
        ["value"],
        "raw",
    )
    assert [(ax.get_xlabel(), len(ax.patches)) for ax in figure.axes] == [("EUR", 1), ("USD", 1)]


def test_a_waterfall_ends_at_the_total():
    report = jg.explain(BOOK.head(1), MARKET, MARKET.with_columns(spot=97, vol=0.32))
    *steps, total = jg.plot.waterfall(report).patches
    assert_allclose(steps[0].get_height(), report.totals()["delta"])
    assert_allclose(steps[-1].get_y() + steps[-1].get_height(), report.totals()["pnl"])
    assert_allclose(total.get_height(), report.totals()["pnl"])


def test_what_cannot_be_drawn_is_refused(ladder):
    with pytest.raises(jg.InputError, match="needs a grid over 1 or 2 inputs"):
        jg.plot.curves(jg.greeks(jg.vanilla, **CALL))
    with pytest.raises(jg.InputError, match="veta was not computed"):
        jg.plot.heatmap(ladder, "veta")
    with pytest.raises(jg.InputError, match="projection"):
        jg.plot.surface(ladder, ax=plt.subplots()[1])
    with pytest.raises(jg.InputError, match=r"jaxgreeks\.scenarios gives"):
        jg.plot.scenarios(MARKET)


def test_without_matplotlib_the_message_says_what_to_install(ladder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match="`plot` extra"):
            jg.plot.curves(ladder)


@pytest.mark.parametrize(
    "line",
    [
        "greeks vanilla --option C,P --spot 90,100,110 --strike 95 --expiry 1 --vol 0.2 --rate 0",
        "risk book.csv --market market.csv",
        "scenarios book.csv --market market.csv --spot -10%,10% --days 0,30",
        "explain book.csv --before market.csv --after market.csv",
    ],
)
def test_every_command_draws(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    BOOK.write_csv("book.csv")
    MARKET.write_csv("market.csv")
    assert main([*line.split(), "--plot", "picture.png"]) == 0
    assert plt.imread("picture.png").std() > 0.05
    assert main([*line.split(), "--plot", "book.csv"]) == 2
    assert "must end in one of .png" in capsys.readouterr().err
