"""Running the analyses of a page one by one, so that a refusal leaves the others standing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import xarray as xr

from tinbergen.base.errors import TinbergenError, held_back, printable, warn


@dataclass
class Parts:
    """Keeps each part's refusal or warnings, so that the page can show them in their place.

    Attributes:
        cautions: What is wrong with the runs themselves. Every analysis repeats that, but the
            reader is told once, at the start.
    """

    cautions: Sequence[str]
    omitted: dict[str, str] = field(default_factory=dict)
    remarks: dict[str, list[str]] = field(default_factory=dict)

    def attempt(
        self, part: str, analysis: Callable[..., xr.Dataset], *arguments: object, **options: object
    ) -> xr.Dataset | None:
        """The result of the analysis, or None if it was refused."""
        result = None
        with held_back() as said:
            try:
                result = analysis(*arguments, **options)
            except TinbergenError as error:
                self.omitted[part] = reason_for(error)

        cautions = tuple(map(printable, self.cautions))
        self.remarks[part] = [text for text in said if not text.endswith(cautions)]
        for text in self.remarks[part]:
            warn(text)
        return result


def reason_for(error: TinbergenError) -> str:
    """A refusal as a clause that can end a sentence."""
    return f"{error.cause}. {error.fix}".rstrip(". ")
