"""A small model whose labels try to be markup, and a run of it whose draws are made up."""

import base64
import functools
import json
import warnings
from html.parser import HTMLParser

import numpy as np
import xarray as xr

import tinbergen as tb
from tinbergen.findings import Findings
from tinbergen.inference.runs.store import new_run
from tinbergen.inference.samplers.diagnostics import summarise
from tinbergen.models.load import model_from_source
from tinbergen.models.model import ModelText
from tinbergen.models.targets import target_of

MARKUP = "</script><img src=x onerror=alert(1)>"
MATHTEXT = r"Gap in $\nosuch$ & 5%"
FORMULA = "=SUM(A1:A9)"
CAP = 4.0

TEXT = f"""
var p x i u d;
varexo e_u e_d e_i;
parameters b kappa rho phi phi_x smooth;
b = 0.99; kappa = 0.2; rho = 0.6; phi = 1.5; phi_x = 0.5; smooth = 0.5;
model(linear);
p = b*p(+1) + kappa*x + u;
x = x(+1) - (i - p(+1)) + d;
[name='rule']
i = smooth*i(-1) + (1 - smooth)*(phi*p + phi_x*x) + e_i;
u = rho*u(-1) + e_u;
d = 0.5*d(-1) + e_d;
end;
shocks; var e_u; stderr 0.5; var e_d; stderr 0.4; var e_i; stderr 0.3; end;
estimated_params; kappa, 0.2, gamma_pdf, 0.2, 0.1; rho, 0.6, beta_pdf, 0.5, 0.2; end;
varobs p x i;
//% instrument = i
//% policy_shock = e_i
//% rule_parameters = phi, phi_x, smooth
//% loss = p^2 + kappa*x^2
//% cap = {CAP}
//% discount = b
//% baseline = phi: 1.5, phi_x: 0.5, smooth: 0.5
//% grid phi = 0.5, 1.5, 2, 3
//% grid phi_x = 0, 0.5, 1
//% grid smooth = 0, 0.5
//% term rate = 4*i
//% term inflation = 4*p
//% term gap = x
//% label p = {MARKUP}
//% label x = {MATHTEXT}
//% label i = {FORMULA}
//% label phi = {MARKUP}
"""


@functools.cache
def model(text=TEXT, name="small"):
    return model_from_source(ModelText(text), name)


def run(of=None):
    """Independent draws around the calibration, as if NUTS had made them."""
    of, generator = of or model(), np.random.default_rng(0)
    values = generator.normal(size=(24, 3)) * 0.6
    data = tb.Observations.from_array(values, ("p", "x", "i"), presample=2, first="1999Q3")
    draws = np.stack([generator.gamma(9, 0.2 / 9, (2, 32)), generator.beta(12, 8, (2, 32))], -1)

    def by_draw(**arrays):
        return xr.Dataset({name: (("chain", "draw"), array) for name, array in arrays.items()})

    groups = {
        "posterior": by_draw(kappa=draws[..., 0], rho=draws[..., 1]),
        "prior": by_draw(
            kappa=generator.gamma(4, 0.05, (1, 4000)), rho=generator.beta(3, 3, (1, 4000))
        ),
        "sample_stats": by_draw(energy=generator.gamma(2, 1, (2, 32)), diverging=draws[..., 0] < 0),
        "optimum": xr.Dataset({"estimate": ("parameter", draws.mean(axis=(0, 1)))}),
        "summary": summarise(draws, ["kappa", "rho"]),
    }
    settings = {"method": "nuts", "seed": 3, "chains": 2, "draws": 32, "most_draws": 32}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tb.TinbergenWarning)
        return new_run(target_of(of, data), groups, method="nuts", settings=settings)


@functools.cache
def findings():
    """With two scenarios: the second, which keeps the policy shock, stands in for a DSGE-VAR's."""
    made = run()
    parts = [tb.rule_losses(made, model=model(), policy_shock=kept) for kept in (False, True)]
    losses = xr.concat(parts, "scenario", data_vars="all", coords="minimal", compat="override")
    losses = losses.assign_coords(scenario=["trust_model", "conditional"])
    return Findings(model(), made, None, losses=losses, omitted={"optimized": "none was asked for"})


class Page(HTMLParser):
    """What a report holds: its tags, visible text, downloads by name, images and JSON."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.json = [], "", []
        self.feed(html)
        links = [attributes for _, attributes in self.tags if "download" in attributes]
        self.downloads = {a["download"]: content(a["href"]).decode("utf-8-sig") for a in links}
        self.images = {a["alt"]: content(a["src"]) for tag, a in self.tags if tag == "img"}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.cdata_elem is None:
            self.text += data.replace("\N{NO-BREAK SPACE}", " ")
        elif self.tags[-1][1].get("type") == "application/json":
            self.json.append(json.loads(data))


def content(address):
    return base64.b64decode(address.partition(";base64,")[2])
