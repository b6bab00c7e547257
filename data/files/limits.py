"""How large a data file may be."""

from tinbergen.base.errors import Place, TinbergenError

MAX_BYTES = 50_000_000
MAX_CELLS = 5_000_000


def check_size(count: int, limit: int, unit: str, source: str) -> None:
    """Refuse what is far larger than any macroeconomic data set."""
    if count > limit:
        cause = f"it has {count:,} {unit}, and the limit is {limit:,}"
        raise TinbergenError(cause, "Save only the series that you need.", Place(source))
