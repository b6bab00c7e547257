"""The expected loss of every rule under other weights, for the controls of the loss surface.

The cap applies draw by draw, so a capped mean is not the weighted sum of capped means. Each
setting of the controls is therefore computed here from the draws, and the page looks it up.
"""

import base64
import itertools
import math
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float

from tinbergen.findings import Findings
from tinbergen.inference.runs.store import run_draws
from tinbergen.models.model import Model
from tinbergen.plot.labels import Labels, case_label
from tinbergen.policy.rules.ranking import best_rule
from tinbergen.policy.scenarios.base import TrustModel, declared_loss
from tinbergen.policy.scenarios.choice import DESCRIPTIONS

_LADDERS = ((0, 0.25, 0.5, 1, 2, 4), (0, 0.5, 1, 2, 4), (0, 0.5, 1, 2), (0.5, 1, 2))
_MOST_VALUES = 300_000  # 1.6 MB of the page

Setting = tuple[float, ...]
"""The multiple of its declared weight that each target gets."""


def explorer_content(findings: Findings) -> dict[str, Any]:
    """What explorer.js reads. ``loss`` holds float32 numbers by setting, scenario and rule."""
    assert findings.losses is not None
    losses, labels = findings.losses, Labels(None, findings.model)
    terms = weighted_variances(findings)
    if terms is None:
        settings: list[Setting] = [()]
        values = losses["expected_loss"].to_numpy()
    else:
        settings = affordable_settings(losses.sizes["target"], losses["expected_loss"].size)
        values = np.array([reweighted(terms, each, losses.attrs["cap"]) for each in settings])
    names = np.atleast_1d(losses.attrs["rule_parameters"]).tolist()
    targets = losses["target"].values.tolist() if len(settings) > 1 else []
    return {
        "scenarios": [
            {"label": case_label(name), "description": DESCRIPTIONS[name]}
            for name in losses["scenario"].values.tolist()
        ],
        "coefficients": [
            {
                "name": name,
                "label": labels.coefficient(name),
                "values": losses[name].values.tolist(),
            }
            for name in names
        ],
        "names": losses["name"].values.tolist(),
        "onGrid": losses["on_grid"].values.tolist(),
        "baseline": int(losses.attrs["baseline"]),
        "best": int(best_rule(losses)["rule"]),
        "targets": [labels.names.get(name, name) for name in targets],
        "settings": settings if targets else [[]],
        "loss": _packed(values),
        "invalid": _packed(1 - losses["share"].sel(status="ok").to_numpy()),
    }


def weighted_variances(findings: Findings) -> Float[np.ndarray, "scenario rule draw target"] | None:
    """Each target's part of the loss; NaN at a draw that fails. None if they do not add up to it.

    They do not if the loss has products of different targets, or weights that move with the rule.
    """
    losses, model = findings.losses, findings.model
    assert losses is not None
    count, by_run = losses.sizes["draw"], []
    for run in findings.runs:
        draws = run_draws(run, count)
        own = {k: np.resize(v, count) for k, v in draws.items() if k in model.parameter_names}
        by_run.append(_weights(model, own, count))
    weights = np.array(
        [by_run[0 if s == TrustModel.name else -1] for s in losses["scenario"].values]
    )
    terms = np.where(_is_valid(losses), losses["variance"].to_numpy(), np.nan) * weights[:, None]
    capped = np.fmin(terms.sum(axis=-1), losses.attrs["cap"])
    return terms if np.allclose(capped, losses["loss"], rtol=1e-8, atol=0) else None


def reweighted(
    terms: Float[np.ndarray, "scenario rule draw target"], setting: Setting, cap: float
) -> Float[np.ndarray, "scenario rule"]:
    """``E min(cap, loss)``. A draw that fails costs the cap under any weights."""
    # Not a matrix product, which may skip a NaN that is multiplied by zero.
    return np.fmin(np.einsum("srdt,t->srd", terms, np.array(setting, float)), cap).mean(axis=-1)


def affordable_settings(targets: int, cells: int) -> list[Setting]:
    """Every combination of multiples if the page has room; otherwise one weight at a time."""
    declared: Setting = (1,) * targets
    if targets == 1:
        return [declared]
    for ladder in _LADDERS:
        if math.pow(len(ladder), min(targets, 20)) * cells <= _MOST_VALUES:
            return list(itertools.product(ladder, repeat=targets))
    for ladder in _LADDERS:
        moved = [(*declared[:at], m, *declared[at + 1 :]) for at in range(targets) for m in ladder]
        if len(settings := list(dict.fromkeys(moved))) * cells <= _MOST_VALUES:
            return settings
    return [declared]


def _weights(model: Model, draws: dict[str, np.ndarray], count: int) -> np.ndarray:
    form = declared_loss(model)
    at_draws = jax.vmap(lambda draw: form.weights(model.complete(draw)).diagonal(), axis_size=count)
    return np.asarray(jax.jit(at_draws)(draws))


def _is_valid(losses: xr.Dataset) -> np.ndarray:
    ok = losses["verdict"].attrs["flag_meanings"].split().index("ok")
    return (losses["verdict"].to_numpy() == ok)[..., None]


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()
