"""What it takes to read a model again, as a saved run stores it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from immutabledict import immutabledict


@dataclass(frozen=True)
class Source:
    """The macro-expanded text of a .mod file, with what the user changed on loading it.

    Attributes:
        text: Self-contained, with its ``//%`` declarations.
        values: Overridden parameter values, among them ``stderr e`` and ``corr a, b``.
        priors: Overridden priors, as text.
        declarations: Further declarations, each written as it would stand after ``//%``.
    """

    text: str
    values: Mapping[str, float] = field(default=immutabledict(), compare=False)
    priors: Mapping[str, str] = immutabledict()
    declarations: tuple[str, ...] = ()
