"""What the blocks and options of the other likelihoods mean, and their mistakes."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import tinbergen as tb
from tinbergen.data.observations import Observations
from tinbergen.models.filter_spec import Start
from tinbergen.models.targets.measurement import Schedule

MODEL = """var g early late; varexo e; parameters rho; rho = 0.6;
model(linear); g = rho*g(-1) + e; early = g; late = 2*g; end;
shocks; var e; stderr 1; end; varobs early late;
"""
SPLICED = np.array([[0.5, np.nan], [-0.3, np.nan], [np.nan, 1.2], [np.nan, 0.4]])


@pytest.fixture
def read(write_model):
    return lambda text: tb.load_model(write_model(MODEL + text))


def observations(values=SPLICED, **options):
    return Observations.from_array(values, ("early", "late"), **options)


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("estimation(lik_init=1);", Start.STATIONARY),
        ("estimation(lik_init=2);", Start.WIDE),
        ("options_.lik_init = 2; estimation;", Start.WIDE),
        ("estimation(lik_init=3);", Start.DIFFUSE),
        ("estimation(kalman_algo=4);", Start.DIFFUSE),
        ("unit_root_vars g; estimation;", Start.DIFFUSE),
    ],
)
def test_the_start(read, text, start):
    model = read(text)
    assert (model.filter.start, model.obstacles) == (start, ())


def test_the_wide_variance(read):
    model = read("options_.Harvey_scale_factor = 3; estimation(lik_init=2);")
    assert model.filter.wide_variance == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("estimation(lik_init=2, diffuse_filter);", "contradicts"),
        ("observation_trends; early 0.1; end;", "cannot read this trend"),
        ("observation_trends; early (pace); end;", "unknown name 'pace'"),
        ("observation_trends; early (1); early (2); end;", "given twice"),
        ("filter_initial_state; g(-1) = 1; end;", "not a state"),
        ("filter_initial_state; g = 1; end;", "cannot read this initial state"),
        ("heteroskedastic_shocks; var e; scales 2; end;", "cannot read this entry"),
        ("heteroskedastic_shocks; var e; periods 2 4; scales 2; end;", "1 scales for 2 spans"),
        ("heteroskedastic_shocks; var e; periods 4:2; scales 2; end;", "not a span"),
        (
            "heteroskedastic_shocks; var e; periods 2:4; scales 2; "
            "var e; periods 4; values 1; end;",
            "both a scale and a value in period 4",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
def test_a_mistake_stops_the_likelihood_with_its_line(read, text, words):
    model = read(text)
    with pytest.raises(tb.TinbergenError, match=words) as raised:
        tb.log_likelihood(model, observations())
    assert raised.value.place.line == 4


def test_changing_variances_need_their_option(read):
    with pytest.warns(tb.TinbergenWarning, match="no effect without"):
        model = read("heteroskedastic_shocks; var e; periods 2; scales 2; end; estimation;")
    assert not model.filter.shock_sizes


def test_a_trend_counts_rows_of_the_file_unless_it_is_demeaned(read):
    saved = Observations.from_dataset(observations(first_row=5).to_dataset())
    block = "observation_trends; early (rho); end;"
    assert Schedule.of(read(block), saved).time.tolist() == [5, 6, 7, 8]
    demeaned = read(f"{block} estimation(prefilter=1);")
    assert Schedule.of(demeaned, saved).time.tolist() == [-1.5, -0.5, 0.5, 1.5]


def test_rows_count_from_the_first_obs_of_a_data_command(read, tmp_path):
    """In Dynare that command leaves ``options_.first_obs`` at 1."""
    rows = "".join(f"{1990 + n // 4}Q{n % 4 + 1},{n},{n}\n" for n in range(8))
    (tmp_path / "d.csv").write_text(f",early,late\n{rows}")
    trend = "observation_trends; early (rho); end;"
    scale = "heteroskedastic_shocks; var e; periods 2; scales 3; end;"
    command = "data(file='d.csv', first_obs=1991Q1); estimation(heteroskedastic_filter);"
    model = read(trend + command)
    assert Schedule.of(model, tb.load_data(model)).time.tolist() == [1, 2, 3, 4]
    assert Schedule.of(model, tb.load_data(model, sample="1991Q3:")).time.tolist() == [3, 4]
    model = read(scale + command)
    assert Schedule.of(model, tb.load_data(model)).factors.ravel().tolist() == [1, 3, 1, 1]
    model = read(f"{trend} estimation(datafile='d.csv', first_obs=5);")
    assert Schedule.of(model, tb.load_data(model)).time.tolist() == [5, 6, 7, 8]


def test_a_dsge_var_refuses_a_trend(write_model):
    text = MODEL.replace("varobs early late", "varobs early")
    model = tb.load_model(write_model(text + "observation_trends; early (rho); end;"))
    data = Observations.from_array(np.sin(np.arange(30))[:, None], ("early",), presample=1)
    with pytest.raises(tb.TinbergenError, match="cannot have observation_trends"):
        tb.log_likelihood(tb.DsgeVar(model, lags=1, lambda_=1.0), data)


def test_spliced_series_share_one_shock(read):
    lags, scale = np.abs(np.subtract.outer(range(4), range(4))), np.array([1, 1, 2, 2])
    covariance = np.outer(scale, scale) * 0.6**lags / (1 - 0.6**2)
    expected = multivariate_normal(cov=covariance).logpdf(np.nansum(SPLICED, axis=1))
    assert tb.log_likelihood(read(""), observations())({}) == pytest.approx(expected, rel=1e-12)


def test_the_quarter_that_observes_too_much_is_named(read):
    overlapping = observations(np.vstack([SPLICED, [1.0, 2.0]]), first="2001Q1")
    with pytest.raises(tb.TinbergenError, match=r"singularity: .* in 2002Q1 \(2\)"):
        tb.log_likelihood(read(""), overlapping)
