"""A miniature test bed in the layout of the Macroeconomic Model Data Base, with made-up models."""

import json
from pathlib import Path

STEMS = {"interest": "cofintint", "inflationq": "cofintinf", "outputgap": "cofintout"}
STEMS["output"] = "cofintoutp"
DATED = [("interest", -lag) for lag in (1, 2, 3, 4)]
DATED += [(name, s) for name in list(STEMS)[1:] for s in (0, -1, -2, -3, -4, 1, 2, 3, 4)]


def parameter(name, shift):
    if shift == 0:
        return STEMS[name] + ("0" if name == "inflationq" else "")
    return f"{STEMS[name]}{'b' if shift < 0 else 'f'}{abs(shift)}"


NAMES = [*(parameter(*dated) for dated in DATED), "std_r_", "std_r_quart"]

RULES = {
    "Taylor": {**{("inflationq", -lag): "1.5/4" for lag in range(4)}, ("outputgap", 0): "0.5"},
    "Ahead": {("interest", -1): "0.9^2", ("inflationq", 2): "0.6", ("outputgap", 1): "0.1"},
    "Growth": {("interest", -1): "1", ("inflationq", 0): "0.5", ("output", 0): "0.3"},
    "Meek": {("inflationq", 0): "0.4"},
}
RULES["Growth"]["output", -1] = "-0.3"

FILE = """
var interest inflationq inflation outputgap output {variables};
varexo interest_ {shocks};
parameters {names};

start = pwd;
cd('..');
load policy_param.mat;
for k = 1:33
    eval(['M_.params(k) = ' M_.param_names{{k}} ';'])
end
cd(start);

model{linear};
{rule}
inflation = (inflationq + inflationq(-1) + inflationq(-2) + inflationq(-3))/4;
{equations}
end;

shocks;
{sizes}
end;
"""


def rule(left="interest", names=None, dated=DATED):
    """The common rule, in these names for the common variables."""
    names = {"interest": left, **(names or {})}
    products = (f"{parameter(n, s)}*{names.get(n, n)}({s:+d})" for n, s in dated)
    return f"{left} = {' + '.join(products).replace('(+0)', '')}"


def text(equations, variables, sizes, *, dated=DATED, own_rule=None, linear="(linear)"):
    return FILE.format(
        variables=variables,
        shocks=" ".join(name for name in sizes if name != "interest_"),
        names=" ".join(NAMES),
        linear=linear,
        rule=own_rule or f"{rule(dated=dated)} + std_r_*interest_;",
        equations=equations,
        sizes="\n".join(f"var {name}; stderr {size};" for name, size in sizes.items()),
    )


def keynesian(slope=0.1, inertia=0.0, persistence=0.5, potential="0", **options):
    equations = f"""
    inflationq = {0.99 * (1 - inertia)}*inflationq(+1) + {inertia}*inflationq(-1)
        + {slope}*outputgap + cost;
    outputgap = {1 - inertia}*outputgap(+1) + {inertia}*outputgap(-1)
        - 0.25*(interest - inflationq(+1)) + demand;
    cost = {persistence}*cost(-1) + e_cost;
    demand = 0.8*demand(-1) + e_demand;
    potential = {potential}*potential(-1) + e_potential;
    output = outputgap + potential;"""
    sizes = {"e_cost": 0.3, "e_demand": 0.2, "e_potential": 0.4}
    return text(equations, "cost demand potential", sizes, **options)


BACKWARD = """
inflationq = 0.7*inflationq(-1) + 0.3*inflationq(-3) + 0.15*outputgap(-1) + e_cost;
outputgap = 1.1*outputgap(-1) - 0.25*outputgap(-2) - 0.1*(interest(-1) - inflation(-1)) + e_demand;
output = outputgap;"""

ABROAD = {"inflationq": "p", "outputgap": "x", "output": "x"}
TWO_ECONOMIES = f"""
inflationq = 0.99*inflationq(+1) + 0.15*outputgap + 0.05*x + cost;
outputgap = outputgap(+1) - 0.2*(interest - inflationq(+1));
output = outputgap;
cost = 0.6*cost(-1) + e_cost;
p = 0.6*p(+1) + 0.35*p(-1) + 0.3*x + e_abroad;
x = x(+1) - 0.3*(i - p(+1));
{rule("i", ABROAD)};"""

# A higher rate raises firms' costs, so that a strong response to the gap is indeterminate.
COST_CHANNEL = """
inflationq = 0.99*inflationq(+1) + 0.05*outputgap + 0.12*interest + cost;
outputgap = outputgap(+1) - 0.25*(interest - inflationq(+1));
output = outputgap;
cost = 0.5*cost(-1) + e_cost;"""

# The rate is not measured from its steady state, which therefore depends on the rule.
SHIFTING = """
interest = r + 0.5;
outputgap = outputgap(+1) - 0.25*(r - inflationq(+1));
inflationq = 0.9*inflationq(+1) + 0.3*(exp(outputgap) - 1) + e_cost;
output = outputgap;"""

MODELS = {
    "NK_AB01": keynesian(),
    "NK_AB01steep": keynesian(slope=0.4),
    "NK_AB01AL": keynesian(),
    "US_CD02": text(BACKWARD, "", {"e_cost": 0.01, "e_demand": 0.008, "interest_": 0.01}),
    "EA_EF03": text(TWO_ECONOMIES, "cost p x i", {"e_cost": 0.5, "e_abroad": 1}).replace(
        "stderr 1;", "stderr 1;\ncorr e_cost, e_abroad = 0.4;"
    ),
    "US_GH04": keynesian(inertia=0.4, potential="1"),
    "US_IJ05": keynesian(inertia=0.2, dated=[(n, s) for n, s in DATED if n != "output" and s < 2]),
    "UK_KL06": keynesian(persistence=1),
    "NK_MN07": text(COST_CHANNEL, "cost", {"e_cost": 0.3}),
    "FI_OP08": keynesian(own_rule="interest = 1.5*inflationq + interest_;"),
    "FI_QR09": keynesian().replace("+ cost;", "+ * cost;"),
    "NK_ST10": text(SHIFTING, "r", {"e_cost": 0.3}, linear=""),
}
LEFT_OUT = ("FI_OP08", "FI_QR09", "NK_ST10")
NO_VARIANCES = ("NK_AB01AL", "UK_KL06")


def write(root: Path) -> Path:
    """Write the data base under ``root``, and return the folder of its models."""
    home = root / "static" / "cli"
    for name, content in MODELS.items():
        (folder := home / "models" / name).mkdir(parents=True)
        (folder / f"{name}.mod").write_text(content)
        about = {"al": name.endswith("AL"), "description": {"ac_ref": f"<i>Paper</i> {name[3:7]}"}}
        (folder / f"{name}.json").write_text(json.dumps(about))
    (home / "models/NK_AB01/NK_AB01_spare.mod").write_text(MODELS["NK_AB01"])
    for name, responses in RULES.items():
        (folder := home / "rules" / name).mkdir(parents=True)
        texts = [*(responses.get(dated, "0") for dated in DATED), "1", "0.25"]
        (folder / f"{name}.json").write_text(json.dumps({"coefficients": texts}))
    return home / "models"
