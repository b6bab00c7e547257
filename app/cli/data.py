"""``tinbergen data``."""

from pathlib import Path

from tinbergen.cli.options import Json
from tinbergen.cli.output import number, print_json, print_table, say


def data(
    *files: Path,
    observe: tuple[str, ...] = (),
    sample: str | None = None,
    start: str | None = None,
    sheet: str | None = None,
    json: Json = False,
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

    series = read_series(files, start=start, sheet=sheet) if files else bundled_series()
    table = tabulate(series, observe=observe, sample=sample)
    labels, is_dated = [str(label) for label in table.index], table.index.name == "date"
    if json:
        print_json({"dates": labels, "series": dict(table.items()), "dated": is_dated})
        return
    rows = zip(labels, table.to_numpy().tolist(), strict=True)
    print_table(
        [str(table.index.name), *table.columns],
        [[label, *(number(value, 7) for value in values)] for label, values in rows],
        series.source,
    )
    for frequency in ("monthly", "weekly", "daily"):
        if names := [c.name for c in series.columns.values() if c.frequency == frequency]:
            say(f"Quarterly means of {frequency} values: {', '.join(names)}.")
    if not is_dated:
        say("There are no dates. Give the quarter of the first row with --start.")
