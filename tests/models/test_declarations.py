"""Declarations, the forms that they hold, and editing the rule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support import textbook
from tinbergen.base.errors import Place
from tinbergen.models.declarations import declared, read_rule
from tinbergen.models.edit import add_variables, renamed, replace_rule, rule_equations


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("textbook") / "textbook.mod"
    path.write_text(textbook.TEXT)
    return tb.load_model(path)


def test_a_spec_from_python_equals_the_same_lines(model):
    spec = tb.PolicySpec(
        grid={"phi": np.array([1.5, 1.75, 2])},
        rules={"Hawk": {"phi": 3}},
        baseline={"phi": 1.5},
        cap=10,
        terms={"rate": "4*i"},
    )
    lines = ["grid phi = phi:0.25:2", "rule Hawk = phi: 2*phi", "baseline = phi=1.5", "cap = 10"]
    assert declared(model, spec).policy == declared(model, [*lines, "term rate = 4*i"]).policy
    assert declared(model, spec).policy.loss == "p^2 + w*x^2"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("instrument = ii", "unknown variable 'ii'"),
        ("policy_shock = e_r", "unknown shock 'e_r'"),
        ("polcy_shock = e_i", "Did you mean 'policy_shock'"),
        ("grid = 1, 2", "grid NAME = VALUE"),
        ("grid phi = 3:1:1", "range"),
        ("baseline = phi", "no value"),
        ("loss = p^2 + x", "linear"),
        ("loss = p^4", "not quadratic"),
        ("loss = log(p)^2", "not linear"),
        ("loss = p^2 + omega*x^2", "unknown name 'omega'"),
        ("discount = p", "uses a variable"),
        ("term output = x", "unknown term"),
        ("cap = -1", "positive"),
    ],
)
def test_a_bad_declaration_names_its_line(write_model, line, words):
    with pytest.raises(tb.TinbergenError, match=words) as caught:
        tb.load_model(write_model(f"{textbook.TEXT}//% {line}\n"))
    assert caught.value.place.line == textbook.TEXT.count("\n") + 1


def test_a_rule_is_read_alike_with_and_without_a_model(model):
    text, place = "phi = max(1, 3/2), w: 2", Place("--baseline")
    assert read_rule(None, text, place) == read_rule(model, text, place) == {"phi": 1.5, "w": 2}
    for bad, words in [("a: 2*phi", "not a number"), ("a=", "no value"), ("=1", "no name")]:
        with pytest.raises(tb.TinbergenError, match=words):
            read_rule(None, bad, place)


def test_other_comments_stay_comments(write_model, model):
    path = write_model(f"{textbook.TEXT}//%%%%%%%%\n//% The model ends here\n//% kappa = 0.3;\n")
    with pytest.warns(tb.TinbergenWarning, match="kappa = 0.3") as caught:
        assert tb.load_model(path).policy == model.policy
    assert len(caught) == 1


@pytest.mark.parametrize("remark", [" // the Fed's", "; // 5%", "// a", " % a, b", " /* = */"])
def test_a_declaration_may_end_in_a_comment(write_model, remark):
    lines = ("sample = 2001Q1:2002Q4", "loss = p^2/2", "rule 'A % b' = phi: 3", "grid phi = 2, 3")
    plain, remarked = (
        tb.load_model(write_model(textbook.TEXT + "".join(f"//% {x}{end}\n" for x in lines)))
        for end in ("", remark)
    )
    assert (remarked.policy, remarked.data_spec) == (plain.policy, plain.data_spec)


def test_a_per_cent_sign_alone_starts_no_comment(write_model):
    path = write_model(f"{textbook.TEXT}//% label p = Inflation, % a year // as published\n")
    assert tb.load_model(path).labels["p"] == "Inflation, % a year"
    with pytest.raises(tb.TinbergenError, match="%"):
        tb.load_model(write_model(f"{textbook.TEXT}//% grid phi = 2 %, 3 %\n"))


def test_a_quadratic_form_has_the_value_of_its_text(model):
    form = model.scope.quadratic("(p^2 + half*(i - i(-1))^2)/2 - 3*p*x + x*(2*x - p(+1))*w + 7")
    values = dict(zip(form.dated, np.random.default_rng(0).normal(size=5), strict=True))
    p, i, before, x, ahead = values.values()
    targets = form.loadings(model.parameters) @ np.array([*values.values()])
    expected = (p**2 + 0.25 * (i - before) ** 2) / 2 - 3 * p * x + x * (2 * x - ahead) * 0.5
    assert targets @ form.weights(model.parameters) @ targets == pytest.approx(expected)


def test_the_rule_is_found_by_its_instrument_and_shock(model, write_model):
    assert rule_equations(model) == (2,)
    persistent = textbook.TEXT.replace("phi*p + e_i;", "phi*p + v; v = 0.5*v(-1) + e_i;")
    assert rule_equations(tb.load_model(write_model(persistent.replace("i u;", "i u v;")))) == (2,)
    assert rule_equations(replace_rule(model, None)) == ()


def test_a_replaced_rule_equals_the_same_rule_in_the_file(model, write_model):
    rule = "0.5*i(-1) + 0.5*(p + p(-1) + p(-2) + p(-3)) + 0.1*x(+2)"
    written = tb.load_model(write_model(textbook.TEXT.replace("phi*p + e_i", rule)))
    replaced = replace_rule(model, model.scope.linear(f"i - ({rule})"))
    assert_allclose(tb.solve(replaced)["irf"], tb.solve(written)["irf"], atol=1e-12)


def test_each_helper_says_what_it_holds(model, write_model):
    rule = "p(-3) + x(+2)"
    written = tb.load_model(write_model(textbook.TEXT.replace("phi*p + e_i", f"{rule} + e_i(-1)")))
    replaced = replace_rule(model, model.scope.linear(f"i - ({rule})"))
    held = {("p", -1), ("p", -2), ("x", 1)}
    assert set(replaced.equations.helpers.values()) == held
    assert set(written.equations.helpers.values()) == held | {("e_i", 0)}
    for each in (written, replaced):
        moved = renamed(each, {"p": "q"})
        helpers = moved.equations.helpers
        assert set(helpers) == set(moved.equations.variables) - set(moved.variables)
        assert ("q", -2) in helpers.values()


def test_added_variables_follow_their_definitions(model):
    extended = add_variables(model, {"mix": model.scope.linear("u(-2) + u(+2)")})
    _, law, _ = extended.check()
    (row,) = extended.positions(("mix",))
    assert law.direct[row, 0] == pytest.approx(0.5 * 0.6**2)
    later = law.loading[row] @ law.transition @ law.impact[:, 0]
    assert later == pytest.approx(0.5 * (1 + 0.6**4))
