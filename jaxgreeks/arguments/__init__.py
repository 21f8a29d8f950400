"""Annotations that make a price function's signature its schema.

    def gap(*, option: Option, spot: Positive, strike: Positive, vol: NonNegative, ...): ...

Input checks, the command's flags and a book's columns all follow from them. Make your own with
`Annotated[Any, Domain(...)]` or `Annotated[Any, Choice(...)]`, and add a `Rule` to relate two.
"""

from typing import Annotated, Any

from jaxgreeks.arguments.checked import checked
from jaxgreeks.arguments.choice import Choice, Switch
from jaxgreeks.arguments.domain import Domain, Rule
from jaxgreeks.arguments.schema import Mark

Real = Annotated[Any, Domain()]
Positive = Annotated[Any, Domain(above=0)]
NonNegative = Annotated[Any, Domain(at_least=0)]
Time = Annotated[Any, Domain(), Mark.TIME]
Whole = Annotated[Any, Mark.WHOLE]
Flag = Annotated[Any, Switch()]
Option = Annotated[Any, Choice({"call": 1, "put": -1})]

__all__ = [
    "Choice",
    "Domain",
    "Flag",
    "NonNegative",
    "Option",
    "Positive",
    "Real",
    "Rule",
    "Time",
    "Whole",
    "checked",
]
