"""``check``, on files whose rule, coefficients and units are known because they were written so."""

import re

import pytest

import tinbergen as tb
from support import keynesian
from tinbergen.models.load import catalog_names

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

PLAIN = re.sub(r"//%.*|\[name='rule'\]", "", keynesian.MODEL.read_text())

# In levels and fractions, with a rule in two equations and a persistent policy shock.
NONLINEAR = """
var C PI R Rstar m a;
varexo eps_a eps_m;
parameters betta kap rho_R phi_pi phi_y rho_m sig_m Rss;
betta = 0.99; kap = 0.1; rho_R = 0.7; phi_pi = 1.5; phi_y = 0.2; rho_m = 0.3; sig_m = 0.002;
Rss = 1/betta;
model;
1/C = betta*R/(C(+1)*PI(+1));
log(PI) = betta*log(PI(+1)) + kap*(log(C/2) - a);
R = R(-1)^rho_R*Rstar^(1 - rho_R)*exp(m);
Rstar = Rss*PI^phi_pi*(C/2)^phi_y;
m = rho_m*m(-1) + sig_m*eps_m;
a = 0.9*a(-1) + eps_a;
end;
steady_state_model; C = 2; PI = 1; R = 1/betta; Rstar = R; m = 0; a = 0; end;
shocks; var eps_a; stderr 0.01; var eps_m; stderr 1; end;
"""

NO_POLICY = """
var c k z; varexo e; parameters beta; beta = 0.98;
model(linear); c = c(+1) - 0.1*(z(+1) - k); k = 0.9*k(-1) + 0.3*z - 0.1*c; z = 0.9*z(-1) + e; end;
shocks; var e; stderr 1; end;
"""


def declarations(lines):
    return dict(line[4:].split(" = ") for line in lines if line.startswith("//%"))


def test_the_proposals_make_a_plain_file_ready(cli, write_model):
    path = write_model(PLAIN)
    found = cli("check", path, "--data", keynesian.DATA, "--json").json
    assert path.read_text() == PLAIN
    assert {"loss", "instrument", "policy_shock", "rule_parameters"} < set(found["missing"])
    assert "varobs" not in found["missing"]
    assert found["commands"]["estimate"] == []
    proposed = declarations(found["proposed"])
    assert set(proposed) == set(found["missing"])
    assert (proposed["instrument"], proposed["policy_shock"]) == ("i", "e_i")
    assert proposed["rule_parameters"] == "rho, phi, psi"
    assert (proposed["term rate"], proposed["term inflation"]) == ("4*i", "4*p")

    pasted = write_model("\n".join([PLAIN, *found["proposed"]]), "pasted.mod")
    again = tb.check(pasted, keynesian.DATA)
    assert (again.missing, again.problems) == ([], {})
    assert not any(again.commands.values())


def test_the_fit_is_that_of_the_data_and_the_starting_values():
    model, data = keynesian.model(), keynesian.data()
    found = tb.check(model, data)
    scored = data.table.iloc[data.presample :]
    assert found.fit.loc["rate", "mean"] == pytest.approx(scored["rate"].mean())
    assert found.fit.loc["rate", "steady_state"] == pytest.approx(3.2)
    assert found.log_likelihood == pytest.approx(tb.log_likelihood(model, data)(model.start))
    assert found.terms.loc["rate"].tolist() == pytest.approx([3.2, scored["rate"].iloc[-1]])
    assert "steady state" in repr(found)


def test_a_nonlinear_rule_in_two_equations(write_model):
    found = tb.check(write_model(NONLINEAR))
    proposed = declarations(found.proposed)
    assert (proposed["instrument"], proposed["policy_shock"]) == ("R", "eps_m")
    assert proposed["rule_parameters"] == "rho_R, phi_pi, phi_y"
    assert (proposed["term rate"], proposed["term inflation"]) == ("400*R", "400*PI")
    assert proposed["discount"] == "betta"
    assert found.missing[:2] == ["varobs", "estimated_params"]
    assert found.problems == {}


def test_levels_in_fractions_with_shocks_of_size_one(write_model):
    text = NONLINEAR.replace("stderr 0.01", "stderr 1").replace("sig_m = 0.002", "sig_m = 0.2")
    proposed = declarations(tb.check(write_model(text)).proposed)
    assert proposed["term rate"] == "4*(R - 1.0101) + 4.04"  # 400*(1/0.99 - 1)
    assert proposed["term inflation"] == "4*(PI - 1)"
    assert proposed["loss"] == "(4*PI)^2 + (4*R - 4*R(-1))^2"


def proposals(write_model, equations, more="", stderr=0.2):
    """For a model in p, y, i and whatever else the equations define, with shocks e and n."""
    names = ["p", "y", *re.findall(r"(?:^|; )(\w+) =", equations)]
    text = f"""
        var {" ".join(names)}; varexo e n; parameters phi; phi = 1.5;
        model(linear); p = 0.99*p(+1) + 0.1*y + e; y = y(+1) - (i - p(+1)); {equations} end;
        shocks; var e; stderr {stderr}; var n; stderr {stderr}; end;
        {more}"""
    return declarations(tb.check(write_model(text)).proposed)


RULE = "i = phi*p + 0.5*y + n;"


@pytest.mark.parametrize(
    ("observed", "stderr", "term"),
    [
        ("obs = 1.5 + i;", 0.01, "4*i"),  # in per cent, however small the shocks
        ("obs = 5 + 400*i;", 1, "400*i"),  # a fraction, however large
        ("obs = 5 + i;", 0.2, "i"),  # annual already
    ],
)
def test_the_observed_rate_gives_the_scale(observed, stderr, term, write_model):
    proposed = proposals(write_model, f"{RULE} {observed}", "varobs obs;", stderr)
    assert (proposed["term rate"], proposed["term inflation"]) == (term, term.replace("i", "p"))


@pytest.mark.parametrize(
    ("equations", "gap"),
    [
        ("i = phi*p + 0.5*(y - g) + n; g = 0.5*g(-1) + e;", "y - g"),
        (f"{RULE} yn = 0.5*yn(-1) + e; outgap = y - yn;", "outgap"),
        (f"{RULE} yn = 0.5*yn(-1) + e; outgap = yn - y;", "-outgap"),
    ],
)
def test_the_gap_is_output_above_potential(equations, gap, write_model):
    assert proposals(write_model, equations)["term gap"] == gap


def test_the_loss_leaves_out_the_constant_of_a_term(write_model):
    proposed = proposals(write_model, RULE, "//% term rate = 3 + 4*i")
    assert proposed["loss"] == "(4*p)^2 + y^2 + (4*i - 4*i(-1))^2"


def test_the_demand_for_money_is_no_rule(write_model):
    text = """
        var p y i dm; varexo e;
        model(linear); p = 0.99*p(+1) + 0.1*y; y = y(+1) - (i - p(+1));
        dm = y - y(-1) - 4*(i - i(-1)) + p; dm = e; end;"""
    assert "instrument" not in declarations(tb.check(write_model(text)).proposed)


def test_the_logarithm_of_a_net_rate_gets_no_term(write_model):
    text = """
        var p y i; varexo e; parameters phi; phi = 1.5;
        model; p = 0.99*p(+1) + 0.1*y; y = y(+1) - (exp(i) - 0.01 - p(+1));
        exp(i) = 0.01 + phi*p + e; end;
        steady_state_model; p = 0; y = 0; i = log(0.01); end; shocks; var e; stderr 0.002; end;"""
    found = tb.check(write_model(text))
    assert "instrument" in declarations(found.proposed)
    assert any(line.startswith("term rate: ") for line in found.advice)


@pytest.mark.parametrize("name", catalog_names())
def test_the_catalog_rules_are_found_without_their_declarations(name, write_model):
    model = tb.load_model(name)
    text = re.sub(r"//%.*|\[name *= *'rule'\]|varobs[^;]*;", "", model.source.text)
    proposed = declarations(tb.check(write_model(text)).proposed)
    assert (proposed["instrument"],) == model.policy.instruments
    assert proposed.get("policy_shock") == model.policy.policy_shock
    assert set(proposed["rule_parameters"].split(", ")) >= set(model.policy.rule_parameters)


def test_no_rule_is_made_up(write_model):
    found = tb.check(write_model(NO_POLICY))
    assert found.proposed == ["//% discount = beta"]
    assert {"instrument", "loss"} < set(found.missing)


def test_every_fault_is_named_in_one_go(cli, write_model, tmp_path):
    (tmp_path / "d.csv").write_text("gap,other\n1,2\n2,3\n")
    found = cli(
        "check", write_model(PLAIN), "--set=phi=0.2", "--data", tmp_path / "d.csv", "--json"
    )
    assert "indeterminate" in found.json["problems"]["solution"]
    assert "rate; nor is there one for inflation" in found.json["problems"]["data"]
    assert "loss" in found.json["missing"]
    assert "rate is the rate in per cent a year" in found.json["advice"][-1]
    assert found.json["commands"]["loglik"] == ["mend: data"]


def test_a_command_lists_all_that_it_lacks(cli, write_model):
    path = write_model(NONLINEAR)
    error = cli("study", path).err
    assert "lacks: loss, varobs, estimated_params, policy_shock, rule_parameters." in error
    assert "//% policy_shock = eps_m" in error
    assert "lacks: rule_parameters, policy_shock." in cli("rules", path, "--loss", "PI^2").err
