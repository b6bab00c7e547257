"""The cost of robust policy in words."""

import numpy as np
import xarray as xr

from tinbergen.views.equilibria import cost_of_caution, equilibria_table, with_common_loss


def test_caution_is_costed_at_the_same_draws_when_some_break_down():
    """Over all five draws trust loses 3, and so more than caution does at the three mild ones."""
    losses = np.outer([1, 2, 3, 4, 5], [1, 1.4, 1.1])
    losses[3:, 1:] = np.nan
    bands = np.nanquantile(losses, [0.05, 0.95], axis=0)
    result = xr.Dataset(
        {
            "draw_loss": (("draw", "equilibrium"), losses),
            "loss": ("equilibrium", np.nanmedian(losses, axis=0)),
            "loss_band": (("quantile", "equilibrium"), bands),
            "variance": (("equilibrium", "variable"), np.ones((3, 1))),
            "variance_band": (("equilibrium", "quantile", "variable"), np.ones((3, 2, 1))),
            "multiplier": 9.0,
        },
        {
            "equilibrium": ["rational", "worst_case", "approximating"],
            "quantile": [0.05, 0.95],
            "variable": ["x"],
        },
        {"model": "small", "regime": "commitment", "form": "structural"},
    )
    assert "a loss of 2. Guarding against the distortion gives 2.8 " in cost_of_caution(result)
    table = equilibria_table(with_common_loss(result), ["x"], {}).frame
    assert table["rational"].tolist() == [3, 2, 1]
    assert table.iloc[1, 2:4].tolist() == [1, 3]
