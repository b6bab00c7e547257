"""What a model file says about its data."""

from collections.abc import Mapping
from dataclasses import dataclass

from immutabledict import immutabledict


@dataclass(frozen=True)
class DataSpec:
    """The declarations about data, and the data options of Dynare's ``estimation`` command.

    Attributes:
        definitions: ``//% observe``: each observable as an expression in the series.
        sample: ``//% sample``: the scored quarters, such as "1983Q3:2004Q1".
        presample: ``//% presample``: how many quarters before them are filtered but not scored.
        datafile: The path in ``datafile=``, joined to the model file's folder. As in Dynare, it
            may lack its extension.
        first_obs: The first row used, counted from 1, or its quarter as text ("1990Q1").
        nobs: How many rows are used, from ``first_obs`` on.
        dynare_presample: Dynare's ``presample``: how many of those rows are not scored.
        prefilter: Whether each observable is demeaned; its steady state should then be zero.
        logs: Whether logs of the observables are taken (``loglinear`` without ``logdata``).
        sheet: ``xls_sheet``, a name or a position counted from 1.
        cell_range: ``xls_range``, such as "B1:D200".
    """

    definitions: Mapping[str, str] = immutabledict()
    sample: str | None = None
    presample: int | None = None
    datafile: str | None = None
    first_obs: int | str | None = None
    nobs: int | None = None
    dynare_presample: int = 0
    prefilter: bool = False
    logs: bool = False
    sheet: str | int | None = None
    cell_range: str | None = None
