import numpy as np
import pytest
from numpy.testing import assert_allclose

from tinbergen import TinbergenWarning, identification, load_model
from tinbergen.inference.analyses.identification import examine
from tinbergen.models.load import model_from_source
from tinbergen.models.model import ModelText

TANGLED = """
var y z hidden level; varexo e u; parameters a b mean scale h;
a = 0.5; b = 1.2; mean = 0; scale = 2; h = 0.3;
model(linear);
z = a*b*z(-1) + scale*e;
y = mean + z;
hidden = h*hidden(-1) + u;
level = level(-1) + z;
end;
steady_state_model; y = mean; z = 0; hidden = 0; level = 0; end;
shocks; var e; stderr 0.001; var u; stderr 1; end;
varobs y;
"""


def test_each_group_that_cannot_be_told_apart_is_named():
    with pytest.warns(TinbergenWarning, match="on h, stderr u; a and b cannot be told apart"):
        result = identification(model_from_source(ModelText(TANGLED), "tangled"))
    assert result["group"].to_series().to_dict() == {
        "a": "a; b",
        "b": "a; b",
        "mean": "",
        "scale": "scale; stderr e",
        "h": "h",
        "stderr e": "scale; stderr e",
        "stderr u": "stderr u",
    }
    assert result["identified"].to_numpy().tolist() == [0, 0, 1, 0, 0, 0, 0]
    assert result["rank"] == 3


def test_distinctness_is_the_residual_of_a_regression_on_the_others():
    jacobian = np.random.default_rng(0).standard_normal((9, 3)) * [1e-6, 1, 1e6]
    unit = jacobian / np.linalg.norm(jacobian, axis=0)
    residuals = [np.linalg.lstsq(np.delete(unit, j, 1), unit[:, j])[1][0] for j in range(3)]
    assert_allclose(examine(jacobian).distinctness, np.sqrt(residuals))


@pytest.mark.slow
def test_over_a_run(run):
    with pytest.warns(TinbergenWarning, match="1 indeterminate"):
        assert identification(run)["identified"].to_numpy().tolist() == [1, 1]


@pytest.mark.slow
def test_smets_wouters_as_iskrev_found():
    """The estimated parameters are identified; the Kimball curvatures only with the Calvo odds."""
    model = load_model("smets_wouters")
    assert identification(model)["identified"].all()
    with pytest.warns(TinbergenWarning, match="cannot be told apart"):
        groups = identification(model, free=[*model.priors, "epsilon_p", "epsilon_w"])["group"]
    assert set(groups.to_numpy()) == {"", "xi_p; epsilon_p", "xi_w; epsilon_w"}
