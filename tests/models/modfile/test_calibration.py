"""Which values are in force, what overrides do, and what becomes of MATLAB code."""

import pickle

import pytest

from tinbergen import TinbergenError, TinbergenWarning, load_model
from tinbergen.models.load import model_from_source


def values(model, *names):
    return tuple(model.parameters[name] for name in names)


def test_the_first_stoch_simul_fixes_the_calibration(small):
    after = "shocks; var e = 4; end;\nstoch_simul;\na = 0.9;\nshocks; var e = 9; end;\nplot(y)"
    model = small(after=after)
    assert values(model, "a", "stderr e", "stderr u") == (0.5, 2, 0)
    assert model.skipped == ("line 6: a = 0.9", "line 7: shocks", "line 8: plot(y)")


def test_set_acts_as_an_edit(small):
    text = (
        "scale = 2;\na = 0.25*scale; b = 2*a;",
        "shocks; var e; stderr b; var u = 4; var e, u = 1; end;",
    )
    assert values(small(*text, set={"a": 0.25}), "b", "stderr e", "corr e, u") == (0.5, 0.5, 1)
    assert values(small(*text, set={"scale": 3}), "a", "b") == (0.75, 1.5)
    assert values(small(*text, set={"stderr u": 4}), "stderr u", "corr e, u") == (4, 0.25)
    assert values(small(*text, set={"corr u,e": -0.1}), "corr e, u") == (-0.1,)
    assert small(*text).derived == {"b": {"a"}, "stderr e": {"a", "b"}}


def test_set_replaces_the_assignment_in_force(small):
    model = small("a = 0.1; b = 10*a; a = 0.5;", "stoch_simul; a = 0.7;", set={"a": 0.6})
    assert values(model, "a", "b") == (0.6, 1)


def test_set_supplies_what_the_file_cannot(small):
    assert values(small("b = 2*a;", set={"a": 0.3}), "a", "b") == (0.3, 0.6)
    assert values(small("a = solve_it(3.5); b = a;", set={"a": 0.3}), "b") == (0.3,)


def test_a_model_can_be_sent_to_another_process(small):
    model = small()
    assert pickle.loads(pickle.dumps(model)).equations == model.equations


def test_new_values_share_compiled_code():
    assert load_model("nk_capital", set={"psi1": 2}).equations == load_model("nk_capital").equations


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("aa", 1, "no parameter 'aa'\nDid you mean 'a'"),
        ("e", 1, "called 'stderr e'"),
        ("stderr w", 1, "unknown shock or variable 'w'"),
        ("stderr y", 1, "measurement error but is not observed"),
        ("corr e, y", 0.1, "have no correlation"),
        ("a", "high", "not a number"),
    ],
)
def test_bad_overrides(small, name, value, message):
    with pytest.raises(TinbergenError, match=message):
        small(set={name: value})


def test_the_source_needs_no_other_file(small, tmp_path):
    (tmp_path / "part.mod").write_text("a = @{start}; //% loss = @{2*start}*y^2")
    (tmp_path / "saved.txt").write_text("b 3\ny 0\nAUX_ENDO_LAG_0_1 0\n")
    model = small(
        "@#include \"part.mod\"\nload_params_and_steady_state('saved.txt');",
        defines={"start": "0.25"},
        set={"stderr e": 2},
        priors={"a": "beta(0.5, 0.2)"},
        declare="discount = 0.9",
    )
    for path in tmp_path.iterdir():
        path.unlink()
    again = model_from_source(model.source, model.name)
    assert values(again, "a", "b", "stderr e") == (0.25, 3, 2)
    assert (again.policy.loss, again.policy.discount) == ("0.5*y^2", "0.9")
    assert (again.priors, again.source) == (model.priors, model.source)


@pytest.mark.parametrize(
    "code",
    [
        "close all; clc\nhalf = 1/2 % no semicolon\na = half; b = 1;",
        "half = 1 ...\n /2;\na = half;\nb = cos(2*pi);",
        "a = 0; b = 1;\nset_param_value('a', b/2)",
        "n = 2;\nif n == 1\n a = 0.1;\nelseif n ~= 3\n a = 0.5;\nelse\n a = 0.9;\nend\nb = 1;",
        "m = [1 2; % it's\n 3 4]'; disp('a = 7; % ;'), options_.irf = 3;\na = 0.5; b = 1;",
        "verbatim;\nfor i = 1:3\n t(i) = i;\nend\nhalf = 0.5;\nend;\na = half; b = 1;",
        "/* a = 3; */ a = // 4;\n 0.5; b = 1;",
    ],
)
def test_matlab_that_is_followed_or_harmless(small, code):
    assert values(small(code), "a", "b") == (0.5, 1)


@pytest.mark.parametrize(
    "statement",
    [
        "M_.params(1) = rand;",
        "M_.Sigma_e = cov(randn(9, 2));",
        "M_.exo_nbr = 1;",
        "eval(input('?'));",
        "for i = 1:2, set_param_value('a', i/4); check; end",
        "return",
        "calibrate;",
        "run calibrate.m",
        "[a, other] = eig(1);",
        "for i = 1:2, a = i/4; end",
        "if exist('x'), set_param_value('a', 0.1); end",
        "set_param_value(name, 0.1);",
        "a = fzero(0.5);",
        "load mode.mat\nb = estimate;",
        "load mode.mat\nb = half;",
        "half(1) = rand;\nb = half;",
        "\u200ba = 0.9;",
        "half += rand;\nb = half;",
        "half = fsolve(@(x) x^2 + 1, 0);\nb = half;",
        "ok = tune();",
        "options_ = saved;",
    ],
)
def test_matlab_that_could_change_the_result_is_refused(small, tmp_path, statement):
    (tmp_path / "tune.m").write_text("function ok = tune()\nglobal M_\nM_.params(1) = rand;")
    before = "half = 0.5;\na = 0.5; b = 1;\n"
    with pytest.raises(TinbergenError, match="never run") as refusal:
        small(before + statement, "stoch_simul;")
    assert refusal.value.place.line == (3 if "tune" in statement else 4)
    assert values(small(before, "stoch_simul;\n" + statement), "a", "b") == (0.5, 1)


def test_unassigned_parameters(small):
    with pytest.raises(TinbergenError, match="'b' has no value"):
        small("a = 0.5;")
    assert "spare" not in small("parameters spare; a = 0.5; b = 1;").parameters
    assert values(small("a = 0.5;", "estimated_params; b, gamma_pdf, 2, 1; end;"), "b") == (2,)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("stoch_simul(order=2);", "first order"),
        ("stoch_simul(one_sided_hp_filter=9);", "unfiltered"),
    ],
)
def test_options_that_are_not_applied_are_named(small, command, message):
    with pytest.warns(TinbergenWarning, match=f"line 4.*{message}"):
        small(after=command)


@pytest.mark.parametrize("statements", ["check\nb = 3;", "steady(maxit=9)\nstoch_simul; b = 3;"])
def test_a_command_without_its_semicolon_swallows_nothing(small, statements):
    with pytest.raises(TinbergenError, match="line 4: missing semicolon"):
        small(after=statements)


def test_a_list_of_variables_may_go_on_over_lines(small):
    assert small(after="stoch_simul(order=1,\nperiods=9)\ny;").parameters["b"] == 1


def test_partial_information_is_refused_as_a_field_too(small):
    with pytest.raises(TinbergenError, match="line 4"):
        small(after="options_.partial_information = 1; stoch_simul;")


@pytest.mark.parametrize(
    ("condition", "value"),
    [
        ("a > 0 && a < 1", 3),
        ("(a > 0 && a > 1)", 1),
        ("a > 0 || a > 1 && a > 2", 3),
        ("(a > 0 || a > 1) && a > 2", 1),
    ],
)
def test_conditions_may_be_joined(small, condition, value):
    assert small(after=f"if {condition}\nb = 3;\nend").parameters["b"] == value
