"""The command line as a whole: JSON alone on standard output, and mistakes without tracebacks."""

import subprocess
import sys

import pytest

from support import keynesian, textbook
from support.observables import DEL_NEGRO_SCHORFHEIDE


def python(code):
    return subprocess.run([sys.executable, "-I", "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize(("arguments", "word"), [(["--help"], "study"), (["data"], "GDPC1")])
def test_help_and_data_do_not_wait_for_jax(arguments, word):
    code = f"import sys; from tinbergen.cli.main import main; main({arguments})"
    finished = python(f"{code}; print('jax' in sys.modules)")
    assert word in finished.stdout
    assert finished.stdout.endswith("False\n")


def test_ctrl_c_says_so_and_waits_for_no_thread():
    finished = python(
        "import sys, threading, tinbergen.cli.solve; from tinbergen.cli.main import main\n"
        "def solve():\n"
        "    threading.Thread(target=threading.Event().wait).start()\n"
        "    raise KeyboardInterrupt\n"
        "tinbergen.cli.solve.solve, sys.argv = solve, ['tinbergen', 'solve']\n"
        "sys.exit(main())"
    )
    assert (finished.returncode, finished.stderr) == (130, "Interrupted.\n")


@pytest.mark.parametrize("imports", ["tinbergen, jax", "jax, tinbergen"])
def test_float64_in_a_fresh_process(imports):
    code = f"import os; os.environ.pop('JAX_ENABLE_X64', 0); import {imports}"
    assert python(f"{code}; print(jax.config.jax_enable_x64)").stdout == "True\n"


def test_solve_follows_set(cli, write_model):
    path = write_model(textbook.TEXT)
    result = cli("solve", path, "--set", "phi=2", "--set", "stderr e_i=1/4", "--json").json
    variances = [result["variance"][name] for name in "px"]
    assert variances == pytest.approx(textbook.variances(2, policy_sd=0.25), rel=1e-12)
    assert result["irf"]["e_u"]["u"][:2] == pytest.approx([0.5, 0.3])
    assert "steady state" in cli("solve", path).out


def test_a_run_is_solved_at_its_posterior_mean(cli):
    means = keynesian.run("posterior")["posterior"].to_dataset().mean()
    values = [f"--set={name}={mean.item()!r}" for name, mean in means.items()]
    expected = cli("solve", keynesian.MODEL, *values, "--json").json
    found = cli("solve", keynesian.path("posterior"), "--json").json
    assert found["variance"] == pytest.approx(expected["variance"], rel=1e-10)
    assert found["steady_state"]["inflation"] == pytest.approx(means["mean_p"].item())
    assert "posterior mean" in cli("solve", keynesian.path("posterior")).out


def test_loglik_scores_the_named_quarters(cli):
    options = ("--data", DEL_NEGRO_SCHORFHEIDE, "--presample", 4, "--json")
    result = cli("loglik", "nk_capital", *options).json
    assert result["sample"] == ["1983Q3", "2004Q1"]
    assert result["log_likelihood"] == pytest.approx(-289.80199381235434, abs=1e-8)  # Dynare 5.3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "nk_captal"], "Did you mean 'nk_capital'"),
        (["solve", "nk_capital", "--set", "psi_1=2"], "Did you mean 'psi1'"),
        (["solve", "nk_capital", "--set", "psi1"], "NAME=VALUE"),
        (["solve", "nk_capital", "--set", "psi1=high"], "not a number"),
        (["solve", "nk_capital", "--set", "psi1=0.5"], "indeterminate"),
        (["solve", "nk_capital", "--horizon", "x"], "--horizon"),
        (["loglik", "nk_capital", "--sample", "1900Q1:1950Q1"], "1900Q1"),
        (["loglik", "nk_capital", "--set", "stderr e_g=0"], "more observables"),
        (["loglik", "nk_capital", "--lags", "2"], "Add --lambda"),
        (["rules", "absent.nc"], "no saved run"),
    ],
)
def test_a_mistake_gets_a_message(cli, arguments, words):
    status, out, err = cli(*arguments, "--json")
    assert status != 0
    assert out == ""
    assert words in err
