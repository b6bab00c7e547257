"""The observables that a likelihood scores: named, dated, and an argument for jitted code."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from immutabledict import immutabledict
from jaxtyping import Float
from numpy.typing import ArrayLike

import tinbergen.numerics  # noqa: F401  (selects float64 before the values reach JAX)
from tinbergen.base.errors import printable
from tinbergen.data.frequency import Frequency


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Consecutive periods of a model's observables, as ``load_data`` builds them.

    The one leaf of this pytree is ``values``. Compiled code is shared between all observations
    with the same shape, names, presample and ``has_missing``, so traced code must neither read the
    other attributes nor return the observations.

    Attributes:
        values: The presample periods, then the scored ones; NaN where missing.
        names: The observables, in the order of the columns.
        presample: How many of the first periods are filtered but not scored.
        has_missing: Whether any value is missing.
        first: The date of the first row, or None if the data came without dates.
        definitions: The expression behind each observable that is not simply a column.
        removed_means: What ``demean`` took out of each observable, in the observable's units.
        source: Where the series came from, in words.
        first_row: The first row's number, as trends and changing variances count it: from 1 at the
            top of the data file, or at the ``first_obs`` of a ``data`` command.
        frequency: "monthly", "quarterly" or "annual".
        durations: For each row, how many periods the rate was expected to stay at its lower bound,
            that one included: 0 off the bound, and NaN where the default is to hold.
    """

    values: Float[np.ndarray, "quarter observable"]
    names: tuple[str, ...]
    presample: int
    has_missing: bool
    first: pd.Period | None = None
    definitions: Mapping[str, str] = immutabledict()
    removed_means: Mapping[str, float] = immutabledict()
    source: str = ""
    first_row: int = 1
    frequency: Frequency = Frequency.QUARTERLY
    durations: Float[np.ndarray, " quarter"] | None = None

    @classmethod
    def from_array(
        cls,
        values: ArrayLike,
        names: tuple[str, ...],
        *,
        presample: int = 0,
        first: pd.Period | str | None = None,
        definitions: Mapping[str, str] = immutabledict(),
        removed_means: Mapping[str, float] = immutabledict(),
        source: str = "an array",
        first_row: int = 1,
        frequency: str = "quarterly",
        durations: ArrayLike | None = None,
    ) -> "Observations":
        """Observations from a copy of a concrete [quarter, observable] array."""
        array = np.array(values, dtype=float)
        array.setflags(write=False)
        frequency = Frequency.named(frequency)
        return cls(
            values=array,
            names=tuple(names),
            presample=int(presample),
            has_missing=bool(np.isnan(array).any()),
            first=None if first is None else pd.Period(first, freq=frequency.code),
            definitions=immutabledict(definitions),
            removed_means=immutabledict(removed_means),
            source=source,
            first_row=int(first_row),
            frequency=frequency,
            durations=None if durations is None else np.array(durations, float),
        )

    @property
    def is_dated(self) -> bool:
        """Whether the rows belong to known dates."""
        return self.first is not None

    @property
    def dates(self) -> pd.PeriodIndex:
        """The period of each row. Undated rows are counted from the beginning of year 1."""
        beginning = pd.Period(year=1, month=1, freq=self.frequency.code)
        first = self.first if self.is_dated else beginning
        return pd.period_range(first, periods=len(self.values), name="date")

    @property
    def scored_dates(self) -> pd.PeriodIndex:
        """The periods after the presample."""
        return self.dates[self.presample :]

    def label(self, row: int) -> str:
        """How results name a row, also one past the end: "1990Q1", or its number if undated."""
        return str(row + 1) if self.first is None else str(self.first + row)

    @property
    def labels(self) -> list[str]:
        """The label of each row: the ``date`` coordinate of results."""
        return [self.label(row) for row in range(len(self.values))]

    @property
    def scored_labels(self) -> list[str]:
        """The labels of the rows after the presample."""
        return self.labels[self.presample :]

    @property
    def table(self) -> pd.DataFrame:
        """All rows, indexed by date, or numbered from 1 if undated."""
        index = self.dates if self.is_dated else pd.RangeIndex(1, len(self.values) + 1, name="row")
        return pd.DataFrame(np.array(self.values), index=index, columns=list(self.names))

    def to_dataset(self) -> xr.Dataset:
        """One variable for each observable along ``date``, in a form that netCDF stores."""
        values = np.array(self.values)
        spells = {} if self.durations is None else {"durations": json.dumps([*self.durations])}
        return xr.Dataset(
            {name: ("date", values[:, column]) for column, name in enumerate(self.names)},
            coords={"date": self.labels},
            attrs={
                "observables": json.dumps(self.names),
                "presample": self.presample,
                "dated": int(self.is_dated),
                "definitions": json.dumps(dict(self.definitions)),
                "removed_means": json.dumps(dict(self.removed_means)),
                "source": self.source,
                "first_row": self.first_row,
                **self.frequency.attrs,
                **spells,
            },
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Observations":
        """The inverse of ``to_dataset``."""
        names = tuple(json.loads(dataset.attrs["observables"]))
        return cls.from_array(
            np.column_stack([dataset[name].to_numpy() for name in names]),
            names,
            presample=dataset.attrs["presample"],
            first=str(dataset["date"].to_numpy()[0]) if dataset.attrs["dated"] else None,
            definitions=json.loads(dataset.attrs["definitions"]),
            removed_means=json.loads(dataset.attrs["removed_means"]),
            source=str(dataset.attrs["source"]),
            first_row=dataset.attrs.get("first_row", 1),
            frequency=Frequency.of_attrs(dataset.attrs),
            durations=json.loads(dataset.attrs.get("durations", "null")),
        )

    def __repr__(self) -> str:
        rows = np.shape(self.values)[0] if np.ndim(self.values) else 0
        span = f"{self.label(self.presample)} to {self.label(rows - 1)}"
        before = f" after a presample of {self.presample}" if self.presample else ""
        return printable(
            f"Observations({', '.join(self.names)}; {rows - self.presample} "
            f"{self.frequency.periods} scored, {span if self.is_dated else 'undated'}{before}; "
            f"from {self.source})"
        )

    def tree_flatten(self) -> tuple[tuple[Any], tuple[Any, ...]]:
        origin = self.source, self.first_row, self.frequency, self.durations
        notes = _Notes(self.first, self.definitions, self.removed_means, *origin)
        return (self.values,), (self.names, self.presample, self.has_missing, notes)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: tuple[Any]) -> "Observations":
        names, presample, has_missing, notes = static
        return cls(leaves[0], names, presample, has_missing, *notes.items)


class _Notes:
    """Carries attributes through a pytree without making them part of the key of compiled code."""

    def __init__(self, *items: Any) -> None:
        self.items = items

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Notes)

    def __hash__(self) -> int:
        return 0
