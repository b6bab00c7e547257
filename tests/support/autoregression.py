"""The smallest model file worth estimating, with data that have a gap."""

import numpy as np

MODEL = """
@#define persistence = 0.5
var y; varexo e; parameters rho mu scale;
rho = @{persistence}; mu = 0; scale = 1;
model(linear); y = mu + rho*y(-1) + scale*e; end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; stderr e, inv_gamma_pdf, 1, 2; end;
varobs y;
stoch_simul(order=2);
"""


def write_autoregression(folder):
    """Returns the paths of the model and of its data."""
    values = np.random.default_rng(0).normal(size=40)
    rows = (f"{1990 + t // 4}Q{t % 4 + 1},{'' if t == 9 else y}" for t, y in enumerate(values))
    (folder / "autoregression.mod").write_text(MODEL)
    (folder / "data.csv").write_text("date,y\n" + "\n".join(rows))
    return folder / "autoregression.mod", folder / "data.csv"
