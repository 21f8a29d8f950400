"""Every check that a trade goes through, beyond what its product's signature requires.

A check is a function of a batch and the sheet's trades, which yields what it finds. To add one,
write it beside its kin and list it here. A `Fault` makes bad rows. A `DataWarning` is priced all
the same, with one warning for the whole book; say in it how to settle the matter.
"""

from jaxgreeks.book.check import contradictions, currencies, joins, sizes, units, unread

FAULTS = (
    joins.nearly_matched,
    joins.objects_nearly_matched,
    joins.on_another_underlying,
    sizes.sales_held_long,
    sizes.unknown_sides,
    units.rates_in_percent,
    units.vols_shrunk_by_percent,
    units.levels_in_percent,
    currencies.not_the_pairs_own,
    unread.barriers_already_hit,
)
WARNINGS = (
    joins.replaced_by_the_market,
    joins.nothing_matched,
    joins.curves_unmatched,
    sizes.blank_quantities,
    sizes.contracts_with_no_multiplier,
    sizes.stocks_with_a_multiplier,
    sizes.possible_sales,
    units.unlikely_rates,
    units.long_expiries,
    units.expiring_today,
    currencies.prices_in_coins,
    currencies.added_together,
    contradictions.cells_of_another_product,
    contradictions.terms_unlike_the_symbol,
    contradictions.arguments_by_other_names,
    unread.cash_dividends,
    unread.yields,
    unread.closed_trades,
)
