"""``study --testbed``, from the sampling to the page."""

import shutil

import pytest

import tinbergen as tb
from support import keynesian, testbed
from tinbergen.inference.draws import Draws


@pytest.mark.slow
def test_a_study_tries_its_rule_in_the_published_models(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    folder = testbed.write(tmp_path / "base")
    model = shutil.copy(keynesian.MODEL, tmp_path)
    words = ["study", model, "--data", keynesian.DATA, "--lags", keynesian.LAGS, "--out", tmp_path]
    assert "there is no folder" in cli(*words, "--testbed", tmp_path / "absent").err
    assert not (tmp_path / "model.nc").exists()

    content = cli(*words, "--testbed", folder, "--json").json
    phi, psi = content["recommended"]["rule"].values()
    rho = Draws.of(tb.load_run(tmp_path / "model.nc")).centre.parameters["rho"]
    rule = f"rate = {rho}*rate(-1) + (1 - {rho})*({phi}*inflation + 4*{psi}*gap)"
    expected = tb.load_testbed(folder).compare(rule)["loss"][0].sel(model="NK_AB01").item()
    recommended, taylor = content["testbed"]["rules"]
    assert recommended["models"]["NK_AB01"]["loss"] == pytest.approx(expected, rel=1e-4)
    assert taylor["name"] == "Taylor"
    assert "of Taylor's" in content["answer"]
    assert "The spread of regret" in (tmp_path / "report.html").read_text("utf-8")
