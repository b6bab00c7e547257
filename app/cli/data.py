"""``tinbergen data``."""

from pathlib import Path
from typing import Literal

from tinbergen.cli import options
from tinbergen.cli.output import print_json, show


def data(
    *files: Path,
    observe: tuple[str, ...] = (),
    sample: str | None = None,
    start: str | None = None,
    sheet: str | None = None,
    frequency: Literal["monthly", "quarterly", "annual"] = "quarterly",
    json: options.Json = False,
) -> None:
    """Show the table as it was read.

    Args:
        files: Data files. By default the bundled US series.
        observe: A further column, as 'obs_pi=400*dlog(CPIAUCSL)'. Repeatable.
        sample: The dates to show, as 1983Q3:2004Q1.
        start: The first date of a file that has no dates.
        sheet: The sheet of a workbook, by name or number. By default all.
        frequency: That of the table. Series of a higher one are averaged.
    """
    from tinbergen.data.files.read import bundled_series, read_series
    from tinbergen.data.frequency import Frequency
    from tinbergen.data.sample import tabulate
    from tinbergen.views.data import series_view

    if files:
        series = read_series(files, start=start, sheet=sheet, frequency=Frequency(frequency))
    else:
        series = bundled_series(Frequency(frequency))
    table = tabulate(series, observe=observe, sample=sample)
    if json:
        dates, is_dated = [str(label) for label in table.index], table.index.name == "date"
        described = {"dates": dates, "series": dict(table.items()), "dated": is_dated}
        print_json(described, series_view(series, table))
    else:
        show(series_view(series, table))
