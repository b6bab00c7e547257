"""The expected loss of every rule under other weights, for the controls of the loss surface.

The cap applies draw by draw, so a capped mean is not the weighted sum of capped means. Each
setting of the controls is therefore computed here from the draws, and the page looks it up.
"""

import base64
import itertools
from typing import Any

import numpy as np
from jaxtyping import Float

from tinbergen.findings import Findings
from tinbergen.policy.risk import capped, risk
from tinbergen.policy.rules.ranking import best_rule
from tinbergen.policy.scenarios.choice import DESCRIPTIONS
from tinbergen.views.ranking import invalid_share, rule_parameters
from tinbergen.views.recommendation import in_words
from tinbergen.views.words import case_label, long_name

# The stops of a slider, as multiples of the declared weight: the finest that fit are used.
_LADDERS = ((0, 0.25, 0.5, 1, 2, 4), (0, 0.5, 1, 2, 4), (0, 0.5, 1, 2), (0.5, 1, 2))
_MOST_VALUES = 300_000  # 1.6 MB of the page

Setting = tuple[float, ...]
"""The multiple of its declared weight that each target gets."""


def explorer_content(findings: Findings) -> dict[str, Any]:
    """What explorer.js reads. ``loss`` holds float32 numbers by setting, scenario and rule."""
    assert findings.losses is not None
    losses, result, labels = findings.losses, findings.optimized, findings.model.labels
    settings: list[Setting] = [()]
    expected, targets = losses["expected_loss"].to_numpy(), []
    if (terms := weighted_variances(findings)) is not None:
        affordable = affordable_settings(losses.sizes["target"], expected.size)
        if len(affordable) > 1:
            settings, targets = affordable, losses["target"].values.tolist()
            expected = np.array([reweighted(terms, each, losses.attrs["cap"]) for each in settings])

    return {
        "scenarios": [
            {"label": case_label(name), "description": DESCRIPTIONS[name]}
            for name in losses["scenario"].values.tolist()
        ],
        "coefficients": [
            {"name": name, "label": long_name(name, labels), "values": losses[name].values.tolist()}
            for name in rule_parameters(losses)
        ],
        "names": losses["name"].values.tolist(),
        "onGrid": losses["on_grid"].values.tolist(),
        "baseline": int(losses.attrs["baseline"]),
        "best": int(best_rule(losses)["rule"]),
        "recommended": None if result is None else in_words(result["optimum"]),
        "targets": [labels.get(name, name) for name in targets],
        "settings": settings,
        "loss": _packed(expected),
        "invalid": _packed(invalid_share(losses).to_numpy()),
    }


def weighted_variances(findings: Findings) -> Float[np.ndarray, "scenario rule draw target"] | None:
    """Each target's part of the loss; NaN at a draw that fails. None if they do not add up to it.

    They do not if the loss has products of different targets, or weights that move with the rule.
    """
    losses, weights = findings.losses, findings.loss_weights
    if losses is None or weights is None:
        return None
    ok = losses["verdict"].attrs["flag_meanings"].split().index("ok")
    variances = losses["variance"].where(losses["verdict"] == ok).to_numpy()
    terms = variances * weights[:, None]
    total = capped(terms.sum(axis=-1), losses.attrs["cap"])
    return terms if np.allclose(total, losses["loss"], rtol=1e-8, atol=0) else None


def reweighted(
    terms: Float[np.ndarray, "scenario rule draw target"], setting: Setting, cap: float
) -> Float[np.ndarray, "scenario rule"]:
    """``E min(cap, loss)``. A draw that fails costs the cap under any weights."""
    # Not a matrix product, which may skip a NaN that is multiplied by zero.
    return risk(np.einsum("srdt,t->srd", terms, np.array(setting, float)), cap)


def affordable_settings(targets: int, cells: int) -> list[Setting]:
    """Every combination of multiples if the page has room; otherwise one weight at a time."""
    declared: Setting = (1,) * targets
    if targets == 1:
        return [declared]
    for ladder in _LADDERS:
        if len(ladder) ** targets * cells <= _MOST_VALUES:
            return list(itertools.product(ladder, repeat=targets))
    for ladder in _LADDERS:
        moved = dict.fromkeys(
            (*declared[:target], multiple, *declared[target + 1 :])
            for target, multiple in itertools.product(range(targets), ladder)
        )
        if len(moved) * cells <= _MOST_VALUES:
            return list(moved)
    return [declared]


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()
