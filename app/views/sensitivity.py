"""Whether the priors drive the estimates and the recommended rule."""

import numpy as np
import xarray as xr

from tinbergen.inference.analyses.sensitivity import THRESHOLD
from tinbergen.views.table import Column, Table

_MOST_NAMED = 6


def sensitivity_table(result: xr.Dataset) -> Table:
    """A result of ``prior_sensitivity``, the parameter that the priors move most first."""
    result = result.sortby("prior", ascending=False)
    is_moved = result["driven_by"].values != "data"
    columns = [
        Column("parameter", result["parameter"].values),
        Column("sensitivity to priors", result["prior"].values, ".3f"),
        Column("to data", result["likelihood"].values, ".3f"),
        Column("driven by", result["driven_by"].values),
        Column("shift in sd", result["shift"].values, "+.2f"),
        Column("mostly by the prior of", np.where(is_moved, result["strongest_prior"].values, "")),
    ]
    note = (
        f"A sensitivity from {THRESHOLD} is worth a look. Where both are, prior and data may pull "
        "apart. The shift is that of the mean, to first order, if all priors counted twice."
    )
    return Table("Do the priors drive the estimates?", columns, note)


def sensitivity_sentence(result: xr.Dataset) -> str:
    """Which parameters the priors move."""
    ranked = result.sortby("prior", ascending=False)["driven_by"].to_series()
    if (ranked == "data").all():
        return "The data drive every estimate: tighter or looser priors would move none by much."
    names = ranked.index[ranked != "data"].tolist()
    listed = ", ".join(names[:_MOST_NAMED]) + (" and others" if len(names) > _MOST_NAMED else "")
    sentence = f"The priors matter for {len(names)} of the {len(ranked)} estimates: {listed}."
    if alone := ranked.index[ranked == "prior"].tolist():
        sentence += f" The data say little about {', '.join(alone)}."
    return sentence
