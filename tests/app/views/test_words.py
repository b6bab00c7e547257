import math

import pytest

from support import keynesian
from tinbergen.views.estimates import estimates_table
from tinbergen.views.lambdas import describe_gain, describe_weight, verdict


def test_a_lambda_is_the_models_share_of_the_observations():
    assert "supplies 33% of the information" in describe_weight(0.5)
    assert list(verdict(keynesian.run("var_fixed"), math.nan)) == [describe_weight(1.0)]


@pytest.mark.parametrize(
    ("gain", "words"),
    [
        (-0.4, "lowers the log evidence by 0.4: these data show no sign"),
        (2, "by 2.0: some evidence"),
        (4, "by 4.0: strong evidence"),
        (9, "by 9.0: very strong evidence"),
    ],
)
def test_the_strength_of_the_evidence(gain, words):
    assert words in describe_gain(gain)


def test_the_page_gives_no_mean_for_a_lambda_that_has_none():
    run = keynesian.run("var_estimated")
    means = estimates_table(run, only_defined=True).frame.set_index("parameter")["mean"]
    assert means.index[means.isna()].tolist() == ["lambda"]
    assert means["phi"] == pytest.approx(run["posterior/phi"].mean().item())
    assert run["summary/mean"].notnull().all()
