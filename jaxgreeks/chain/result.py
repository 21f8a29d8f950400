"""What `fit_chain` gives."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False, repr=False)
class ChainFit:
    """`inputs` is the market, as keywords for any product.

    `quotes` is the chain with each contract's `fitted` price, `used` and `reason`, and `expiries`
    has a row for each expiry. Both are tables of the chain's kind, or Polars' for a file.
    """

    inputs: dict[str, Any]
    quotes: Any
    expiries: Any
    _contracts: "pl.DataFrame"
    _expiries: "pl.DataFrame"
    _market: "dict[str, pl.DataFrame]"

    @property
    def _underlying(self) -> str:
        return str(self._market["spots"]["underlying"][0])

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Save the market as a folder for `risk`, beside other underlyings that were saved so."""
        from jaxgreeks.chain.folder import write_market

        write_market(self._market, self._underlying, folder)

    def __repr__(self) -> str:
        used, is_fitted = self._contracts.filter("used"), self._expiries["reason"].is_null()
        inside = used["fitted"].is_between(used["bid"], used["ask"]).sum() / len(used)
        return (
            f"{self._underlying} at {self.inputs['spot']:g}: {is_fitted.sum()} of {len(is_fitted)} "
            f"expiries fitted to {len(used):,} of {len(self._contracts):,} quotes, {inside:.1%} of "
            "them between bid and ask"
        )
