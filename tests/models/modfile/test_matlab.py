"""MATLAB in and around a .mod file: parameters, steady-state files and results files."""

import json
import random
import re
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy.io import savemat

from support.first_order import linearised
from tinbergen import TinbergenError, TinbergenWarning, load_model
from tinbergen.inference.runs.store import describe_model, run_source
from tinbergen.models.load import model_from_source, read_model
from tinbergen.models.model import ModelText

BY_NAME = """for i = 1:M_.param_nbr
  name = deblank(M_.param_names(i, :));
  if isfield(p, name), M_.params(i) = eval(['p.' name]); end
end"""


def values(model, *names):
    return tuple(model.parameters[name] for name in names)


def reopened(model, folder):
    """The model as a saved run gives it back, once all its files are gone."""
    for path in model.source.files:
        path.unlink()
    assert not [path for path in folder.rglob("*") if path.is_file()]
    run = SimpleNamespace(attrs={"model": json.dumps(describe_model(model))})
    return model_from_source(run_source(run), model.name)


def on_host(model, **changes):
    """The first-order form in NumPy, which compiles nothing."""
    return next(model.equations.on_host([model.parameters | changes]))


@pytest.mark.parametrize(
    ("code", "files"),
    [
        ("calibration;\na = t(1, 2); b = t(2, 1);", {"calibration.m": "t = [0 0.25; 3 0];"}),
        ("run('set.m')", {"set.m": "set_param_value('a', 1/4); M_.params(2) = 3;"}),
        ("a = 0.5; b = 3; fill;", {"fill.m": "set_param_value('a', 0.25);"}),
        ("b = 3; disp(f());", {"f.m": "function x = f()\nglobal M_\nx = 0.25; M_.params(1) = x;"}),
        ("load t.txt\na = t(1); b = sum(t) - a;", {"t.txt": "0.25\n3\n"}),
        ("load p\nset_param_value('a', a); set_param_value('b', b);", {"p.mat": None}),
        ("p = load('p.mat');\n" + BY_NAME, {"p.mat": None}),
        ("p = load('p');\na = p.a; b = 12*p.a;", {"p.mat": None}),
        ("b = 3; a = 0.9;\nload p\nM_.params = [1/4; get_param_by_name('b')];", {"p.mat": None}),
        (
            "a = root_of(1/16); b = 3;",
            {"root_of.m": "function x = f(y)\nx = fzero(@(x) x^2 - y, [0 1]);"},
        ),
    ],
)
def test_parameters_from_side_files(small, tmp_path, code, files):
    for name, text in files.items():
        if text is None:
            savemat(tmp_path / name, {"a": 0.25, "b": 3})
        else:
            (tmp_path / name).write_text(text)
    assert values(small(code, set={"a": 0.25}), "a") == (0.25,)
    assert values(small(code, set={"a": 0.7}), "a") == (0.7,)
    model = small(code)
    assert values(model, "a", "b") == pytest.approx((0.25, 3), rel=1e-14)
    assert reopened(model, tmp_path).parameters == model.parameters


def test_a_matlab_variable_is_not_the_parameter_of_its_name(small, tmp_path):
    savemat(tmp_path / "p.mat", {"a": 0.25})
    with pytest.warns(TinbergenWarning, match=r"line 3.*not the parameter: a"):
        model = small("a = 0.5;\nload p\nb = a;")
    assert values(model, "a", "b") == (0.5, 0.5)


@pytest.mark.filterwarnings("error")
def test_a_counter_may_share_a_parameters_name(small):
    assert values(small("a = 0.5; b = 1;\nfor b = 1:3, t(b) = b; end"), "b") == (1,)


def test_set_reaches_what_a_script_computes(small, tmp_path):
    (tmp_path / "both.m").write_text("a = 0.5; set_param_value('a', a); set_param_value('b', 2*a);")
    assert values(small("both;", set={"a": 0.1}), "a", "b") == (0.1, 0.2)


def test_the_covariance_of_the_shocks_may_be_assigned(small):
    names = "stderr e", "stderr u", "corr e, u"
    assert values(small(after="M_.Sigma_e = [4 1; 1 1];"), *names) == (2, 1, 0.5)
    half = "shocks; var e = 4; var u = 1; end;\nM_.Sigma_e(2, 1) = -1;\n"
    assert values(small(after=half + "M_.Sigma_e(1, 2) = M_.Sigma_e(2, 1);"), *names) == (
        2,
        1,
        -0.5,
    )
    with pytest.raises(TinbergenError, match="line 5: the covariance matrix is not symmetric"):
        small(after=half)


def test_a_file_that_the_data_base_writes_can_be_supplied(write_model):
    path = write_model(
        "var y; varexo e; parameters a;\nhere = pwd; cd('..'); load policy_param.mat;\n"
        "for i = 1:1 eval(['M_.params(i) = ' M_.param_names{i} ';']), end\ncd(here);\n"
        "model; y = a*y(-1) + e; end;"
    )
    assert read_model(path, supplied={"policy_param.mat": {"a": 0.3}}).parameters["a"] == 0.3
    with pytest.raises(TinbergenError, match=r"(?s)line 2: policy_param.*tinbergen testbed"):
        load_model(path)


def test_an_external_function_may_be_one_formula(read, tmp_path):
    text = "var y; varexo e; external_function(name=f, nargs=2); model; y = f(y(-1), 3) + e; end;"
    (tmp_path / "f.m").write_text("function z = f(x, n)\nz = sin(x)/n;")
    assert on_host(read(text)).system.lagged == pytest.approx(-1 / 3)
    (tmp_path / "f.m").write_text("function z = f(x, n)\nif x > 0, z = x; else, z = -x; end")
    with pytest.raises(TinbergenError, match="depends on its arguments"):
        read(text)


# The rule is written around the steady state, so the equations leave inflation p open.
OPEN = """var h p; varexo e; parameters curve effort target; curve = 1.5; effort = 1; target = 1.02;
model;
  effort*h^curve + effort^3*h = p*exp(e);
  log(p/steady_state(p)) = 0.5*log(p(-1)/steady_state(p));
end;
"""
STEADY_FILE = """function [ys, params, check] = model_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr, eval([M_.param_names{{i}} ' = M_.params(i);']); end
check = 0; p = target;
{}
for i = 1:M_.param_nbr, eval(['params(' int2str(i) ') = ' M_.param_names{{i}} ';']); end
ys = [h; p];

function r = excess(h, effort, curve, p)
r = effort*h^curve + effort^3*h - p;
"""


@pytest.fixture
def with_file(read, tmp_path):
    def load(body, after="", **options):
        (tmp_path / "model_steadystate.m").write_text(STEADY_FILE.format(body))
        return read(OPEN + after, **options)

    return load


@pytest.mark.parametrize(
    "call",
    [
        "h = fzero(@(h) excess(h, effort, curve, p), 0.3);",
        "[h, ~, flag] = fsolve(@excess, 3, optimset(), effort, curve, p); if flag < 1, return, end",
        "[h residual flag report jacobian] = fsolve(@excess, 3, [], effort, curve, p);",
        "h = csolve(@(h) h - fsolve(@(x) excess(x, effort, curve, p), 1), 1, [], 1e-9, 99);",
        "x = [1 0; curve 1]\\[fzero('excess', [0 9], [], effort, curve, p); 0]; h = -x(2)/curve;",
    ],
)
def test_a_root_finder_leaves_the_closed_forms_alone(with_file, tmp_path, call):
    """With a curvature of two, hours solve h^2 + h = p."""
    model = reopened(with_file(call), tmp_path)
    for p in (1.02, 2.0):
        levels = on_host(model, curve=2.0, target=p).steady_state
        np.testing.assert_allclose(levels, [(1 / 4 + p) ** 0.5 - 1 / 2, p], rtol=1e-12)


def test_an_old_steady_state_file_may_have_further_results(read, tmp_path):
    head = "function [ys, check, spare] = model_steadystate(ys, exo)\ncheck = 0; spare = 7;\n"
    body = "global M_\nx = M_.params; p = x(3); f = @(h) x(2)*h^x(1) + x(2)^3*h - p;"
    (tmp_path / "model_steadystate.m").write_text(f"{head}{body}\nys = [fzero(f, 1); p];")
    levels = on_host(read(OPEN), curve=2.0, target=2.0).steady_state
    np.testing.assert_allclose(levels, [1, 2], rtol=1e-12)
    (tmp_path / "model_steadystate.m").write_text(f"{head}ys = 1;")
    with pytest.raises(TinbergenError, match="returns 1 levels for 2 variables"):
        read(OPEN)


def test_a_parameter_found_by_a_root_finder_has_its_derivative(with_file):
    """At h = 1 effort solves w + w^3 = p, and the slope in h is curve*w + w^3."""
    model = with_file("h = 1; effort = fzero(@(w) excess(h, w, curve, p), [0 5]);")
    assert "effort" not in model.parameters

    def slope(target):
        return model.equations.linearise({"curve": 3.0, "target": target}).system.current[0, 0]

    assert jax.value_and_grad(slope)(2.0) == pytest.approx((4, (3 + 3) / (1 + 3)))


def test_later_statements_see_what_the_file_sets(with_file):
    body = "h = 1; effort = fzero(@(w) excess(h, w, curve, p), [0 5]);"
    model = with_file(body, "target = 10; steady; shocks; var e; stderr effort; end;")
    assert model.parameters["stderr e"] == pytest.approx(2)


def test_the_file_may_reject_parameters(with_file):
    body = "if curve > 2, check = 1; return, end\nh = fzero(@(h) excess(h, effort, curve, p), 1);"
    model = with_file(body, "estimated_params; curve, gamma_pdf, 1, 1; end;")
    assert not model.obstacles
    assert np.isfinite(linearised(model, curve=1.9).steady_state).all()
    assert np.isnan(linearised(model, curve=2.1).steady_state).all()
    with pytest.raises(TinbergenError, match="reports that there is no steady state"):
        with_file(body, set={"curve": 3})


def test_a_branch_on_an_estimated_parameter_cuts_off_no_posterior(with_file):
    body = "if curve > 2, p = 1; end\nh = fzero(@(h) excess(h, effort, curve, p), 1);"
    model = with_file(body, "estimated_params; curve, gamma_pdf, 1, 1; end;")
    assert "depends on the estimated curve" in model.obstacles[0][0]
    with pytest.raises(TinbergenError, match=r"line 4: at these values .* another path"):
        model.equations.check(model.parameters | {"curve": 3.0})
    assert on_host(with_file(body, set={"curve": 3})).steady_state[1] == 1


def test_beyond_the_subset_nothing_drifts_in_silence(with_file):
    with pytest.warns(TinbergenWarning, match=r"line 4: 'fminbnd'.*the others keep their formulas"):
        model = with_file("x = fminbnd(@abs, 0, 1); h = x(2);", "initval; h = 1; end;")
    np.testing.assert_allclose(on_host(model, curve=2.0, target=2.0).steady_state, [1, 2])
    with pytest.warns(TinbergenWarning) as caught:
        with_file("[h, p] = mystery(curve);", "initval; h = 1; p = 1; end;")
    assert any("leave the steady state of" in str(each.message) for each in caught)
    for body in ("h = 1; effort = mystery(h);", "mystery", "h = 1; if mystery, return, end"):
        with pytest.raises(TinbergenError, match=r"(?s)line 4.*--results NAME_results.mat"):
            with_file(body)


def test_the_block_that_an_earlier_release_saved_for_a_file_still_reads():
    block = "steady_state_model; check = 0; h = fzero(0.5); p = target; end;"
    with pytest.warns(TinbergenWarning, match="the others keep their formulas"):
        model = model_from_source(ModelText(block + OPEN), "model")
    np.testing.assert_allclose(on_host(model, curve=2.0, target=2.0).steady_state, [1, 2])


def test_a_block_may_call_a_function_beside_the_model(read, tmp_path):
    helper = "function [h, p] = both(c, p)\nh = fsolve(@(h) h^c + h - p, 1);"
    (tmp_path / "both.m").write_text(helper)
    model = read(OPEN + "steady_state_model; [h, p] = both(curve, target); end;")
    np.testing.assert_allclose(on_host(model, curve=2.0, target=6.0).steady_state, [2, 6])


def test_a_parameter_that_feeds_back_on_itself_is_named(small):
    with pytest.warns(TinbergenWarning, match="both uses and changes 'a'"):
        small(after="steady_state_model; a = a/2; y = 0; end;")


def write_results(path, names=("curve", "effort", "target")):
    """The fields of a results file that are read, laid out as Dynare 5.3 saves them."""

    def cell(*texts):
        return np.array(texts, object)[:, None]

    model = {"param_names": cell(*names), "params": [[2.0], [1], [6]], "H": 0.0, "Sigma_e": 0.25}
    model |= {"endo_names": cell("h", "p", "AUX_1"), "exo_names": cell("e")}
    output = {"exo_steady_state": 0.0, "dr": {"ys": [[2.0], [6], [0]]}}
    savemat(path, {"M_": model, "oo_": output, "options_": {"loglinear": False}})
    return path


def test_a_results_file_stands_in_for_any_matlab(with_file, tmp_path):
    results = write_results(tmp_path / "model_results.mat")
    after = "calibrate;\nshocks; var e; stderr size_of(e); end;"
    with pytest.warns(TinbergenWarning) as caught:
        model = reopened(with_file("mystery", after, results=results), tmp_path)
    assert "keeps the value of the run" in str(caught[0].message)
    assert model.parameters == {"curve": 2, "effort": 1, "target": 6, "stderr e": 0.5}
    np.testing.assert_allclose(on_host(model).steady_state, [2, 6])


def test_a_wrong_results_file_is_refused(read, tmp_path):
    with pytest.raises(TinbergenError, match="has no target: it is of another model"):
        read(OPEN, results=write_results(tmp_path / "r.mat", ("curve", "effort", "other")))
    savemat(tmp_path / "r.mat", {"x": 1})
    with pytest.raises(TinbergenError, match="does not hold the M_"):
        read(OPEN, results=tmp_path / "r.mat")


@pytest.mark.filterwarnings("ignore")
def test_damaged_files_give_a_model_or_a_clear_error(read, tmp_path):
    generator, refused = random.Random(0), 0
    folder = Path(__file__).with_name("reference")
    texts = [(folder / f"{name}.mod").read_text() for name in ("estimated", "macros", "targets")]
    texts.append(
        f"{OPEN}p.curve = 2;\n{BY_NAME}\nif curve > 1\nM_.Sigma_e = 2;\nelse\nsteady;\nend"
    )
    steady = STEADY_FILE.format("h = fsolve(@excess, 3, [], effort, curve, p);")
    tokens = re.findall(r"\w+|\S", " ".join([*texts, steady])) + ["\n", "1e308", "end", "for"] * 9

    def damaged(text):
        parts = re.findall(r"\w+|\s+|\S", text)
        for _ in range(generator.randint(1, 2)):
            at = generator.randrange(len(parts))
            parts[at : at + generator.randint(0, 1)] = generator.sample(
                tokens, generator.randint(0, 1)
            )
        return "".join(parts)

    for turn in range(150):
        if turn >= 110:
            (tmp_path / "model_steadystate.m").write_text(damaged(steady))
        try:
            read(OPEN if turn >= 110 else damaged(texts[min(turn % 5, 3)]))
        except TinbergenError:
            refused += 1
    assert 25 < refused < 140
