"""What tempering adds to a run: the peaks with their shares, and how far an update moved."""

import numpy as np
import xarray as xr

from tinbergen.inference.runs.store import Run
from tinbergen.views.table import Column, Table, View

_MOST_PARAMETERS = 5


def tempering_view(run: Run) -> View:
    """Nothing for a run of chains that updates no other."""
    if "peaks" in run.children and run["peaks"].sizes["peak"] > 1:
        yield peaks_table(run["peaks"].to_dataset())
    if "update" in run.children:
        yield shifts_table(run["update"].to_dataset())
        yield update_sentences(run)
    elif "tempering" in run.children:
        sizes = run["tempering"].sizes
        yield (
            f"Sequential Monte Carlo took {sizes['group']} groups of particles from the prior to "
            f"the posterior in {sizes['stage']} stages."
        )


def peaks_table(peaks: xr.Dataset) -> Table:
    """A row for each peak, with the means of the parameters in which the peaks differ most."""
    spread = np.maximum(peaks["sd"].max("peak"), 1e-300)
    separation = (peaks["mean"].max("peak") - peaks["mean"].min("peak")) / spread
    telling = separation.to_series().nlargest(_MOST_PARAMETERS).index
    columns = [
        Column("peak", [str(number) for number in peaks["peak"].values]),
        Column("share", peaks["share"].values, ".1%"),
        Column("its se", peaks["share_se"].values, ".1%"),
        *(Column(f"mean of {name}", peaks["mean"].sel(parameter=name).values) for name in telling),
    ]
    note = "The draws hold each peak by its share, so all results average over the peaks."
    if len(telling) < peaks.sizes["parameter"]:
        note += " These parameters differ most between them."
    return Table("The peaks of the posterior", columns, note)


def shifts_table(update: xr.Dataset) -> Table:
    """Each parameter before and after an update."""
    columns = [
        Column("parameter", update["parameter"].values.tolist()),
        Column("mean before", update["previous_mean"].values),
        Column("mean now", update["mean"].values),
        Column("shift", update["shift"].values, "+.2f"),
        Column("sd, now over before", update["sd_ratio"].values, ".2f"),
    ]
    title = f"How far the posterior moved from that of {update.attrs['previous_sample']}"
    return Table(title, columns, "A shift is in the earlier posterior's standard deviations.")


def update_sentences(run: Run) -> str:
    """Whether the draws were carried over, and which parameter moved most."""
    if refusal := run["update"].attrs["refusal"]:
        how = f"The model was estimated afresh, because {refusal}."
    else:
        stages = run["tempering"].sizes["stage"]
        how = f"The earlier draws were carried over in {stages} stage{'s' * (stages != 1)}."
    shifts = run["update/shift"].to_series().abs().dropna()
    if shifts.empty:
        return how
    return f"{how} {shifts.idxmax()} moved most, by {shifts.max():.2f} standard deviations."
