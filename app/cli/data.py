"""``tinbergen data``."""

from pathlib import Path

from tinbergen.cli import options
from tinbergen.cli.output import print_json, show


def data(
    *files: Path,
    observe: tuple[str, ...] = (),
    sample: str | None = None,
    start: str | None = None,
    sheet: str | None = None,
    json: options.Json = False,
) -> None:
    """Show the quarterly table as it was read.

    Args:
        files: Data files. By default the bundled US series.
        observe: A further column, as 'obs_pi=400*dlog(CPIAUCSL)'. Repeatable.
        sample: The quarters to show, as 1983Q3:2004Q1.
        start: The first quarter of a file that has no dates.
        sheet: The sheet of a workbook, by name or number. By default all.
    """
    from tinbergen.data.files.read import bundled_series, read_series
    from tinbergen.data.sample import tabulate
    from tinbergen.views.data import series_view

    series = read_series(files, start=start, sheet=sheet) if files else bundled_series()
    table = tabulate(series, observe=observe, sample=sample)
    if json:
        dates, is_dated = [str(label) for label in table.index], table.index.name == "date"
        print_json({"dates": dates, "series": dict(table.items()), "dated": is_dated})
    else:
        show(series_view(series, table))
