"""Finding the models, listing those that cannot be used, the cache, and users' own models."""

import os
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support import keynesian, testbed
from tinbergen.policy.testbed import cache, cores, loading
from tinbergen.policy.testbed.terms import LOSS, rule_of
from tinbergen.policy.testbed.translate import in_common_terms


def test_every_model_is_used_or_listed_with_its_reason(bed):
    assert sorted([*bed.models, *bed.left_out]) == sorted(testbed.MODELS)
    assert "no equation holds the common rule" in bed.left_out["FI_OP08"]
    assert bed.left_out["FI_QR09"].startswith("FI_QR09.mod, line ")
    assert "steady state moves with the rule" in bed.left_out["NK_ST10"]
    reasons = bed.compare()["no_regret"].to_series()
    assert sorted(reasons.index[reasons != ""]) == sorted(testbed.NO_VARIANCES)
    assert "unit root" in reasons["UK_KL06"]


def test_any_level_of_the_data_base_will_do(bed, models_folder):
    for folder in (models_folder, *models_folder.parents[:2]):
        other = tb.load_testbed(folder)
        assert (other.models, other.rules) == (bed.models, ("Taylor", "Ahead", "Growth", "Meek"))
    assert tb.load_testbed(models_folder / "NK_AB01").models == ("NK_AB01",)


def test_a_suffix_in_capitals_hides_no_model(tmp_path):
    (tmp_path / "OLD.MOD").write_text(testbed.keynesian())
    assert tb.load_testbed(tmp_path).models == ("OLD",)


def test_models_are_chosen_by_name_or_pattern(models_folder):
    chosen = tb.load_testbed(models_folder, ["us_*, NK_AB01", "!US_GH04"])
    assert (chosen.models, chosen.left_out) == (("NK_AB01", "US_CD02", "US_IJ05"), {})
    with pytest.raises(tb.TinbergenError, match="Did you mean 'US_CD02'"):
        tb.load_testbed(models_folder, "US_CD20")
    with pytest.raises(tb.TinbergenError, match="FI_OP08: no equation"):
        tb.load_testbed(models_folder, "FI_*").compare()


def test_damaged_files_cost_only_their_own_model(own_copy, monkeypatch):
    (own_copy / "NK_AB01/NK_AB01.json").write_text("{")
    (own_copy / "US_CD02/US_CD02.mod").unlink()
    (own_copy / "US_GH04/US_GH04.mod").write_bytes(bytes(range(256)))
    (own_copy / "../rules/Meek/Meek.json").write_text('{"coefficients": ["1"]}')
    read = loading.read_member
    monkeypatch.setattr(loading, "read_member", lambda m: read(m) if m.name != "US_IJ05" else 1 / 0)

    bed = tb.load_testbed(own_copy, "US_*,NK_AB01,EA_*")
    assert bed.models == ("EA_EF03",)
    assert list(bed.left_out) == ["NK_AB01", "US_CD02", "US_GH04", "US_IJ05"]
    assert bed.compare("Taylor")["status"] == "determinate"
    with pytest.raises(tb.TinbergenError, match="33 coefficients"):
        bed.compare("Meek")


def test_the_cache_follows_content_and_survives_damage(own_copy, monkeypatch, tmp_path):
    read, calls = loading.read_member, []
    monkeypatch.setattr(loading, "read_member", lambda m: calls.append(m) or read(m))

    def loss_and_reads(folder=own_copy):
        calls.clear()
        return tb.load_testbed(folder, "NK_AB01").compare("Taylor")["loss"].item(), len(calls)

    (side := own_copy / "shared.inc").write_text("var e_cost; stderr 0.3;")
    file = own_copy / "NK_AB01/NK_AB01.mod"
    file.write_text(file.read_text().replace(side.read_text(), '@#include "../shared.inc"'))
    first, _ = loss_and_reads()
    assert loss_and_reads() == (first, 0)
    assert loss_and_reads(shutil.copytree(own_copy, tmp_path / "elsewhere")) == (first, 0)

    (entry,) = (tmp_path / "cache").rglob("*-cache")
    whole = entry.read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + bytes(400) + whole[middle + 400 :]):
        entry.write_bytes(damaged)
        assert [loss_and_reads(), loss_and_reads()] == [(first, 1), (first, 0)]

    side.write_text("var e_cost; stderr 0.6;")
    assert loss_and_reads()[0] > 1.5 * first
    monkeypatch.setattr(cache, "_code_digest", lambda: "another release")
    assert loss_and_reads()[1] == 1
    monkeypatch.setenv("XDG_CACHE_HOME", str(side))  # a file, so that nothing can be kept
    assert [loss_and_reads()[1], loss_and_reads()[1]] == [1, 1]


@pytest.mark.slow
def test_other_processes_give_the_same_and_may_die(bed, own_copy, monkeypatch):
    monkeypatch.setattr(cores, "_TASKS_TO_A_PROCESS", 1)
    monkeypatch.setattr(cores, "available_cores", lambda: 2)
    assert_allclose(tb.load_testbed(own_copy).compare()["loss"], bed.compare()["loss"], rtol=1e-6)
    results = cores.on_all_cores(lambda x: x or os._exit(1), [1, 0, 2], "", lambda _: "killed")
    assert results == [1, "killed", 2]


RULE = "rate = a*rate(-1) + b*average_inflation + c*gap(+1)"
VALUES = {"a": 0.7, "b": 0.8, "c": 0.3}


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
def test_own_files_and_runs_lose_what_they_lose_in_rules(tmp_path):
    shutil.copy(keynesian.MODEL, tmp_path / "mine.mod")
    (tmp_path / "bare.mod").write_text(keynesian.MODEL.read_text().replace("//% term gap", "//"))
    run = keynesian.run("posterior")
    bed = tb.load_testbed(tmp_path, runs={"run": run}, draws=8)
    assert "'gap' is not declared" in bed.left_out["bare"]

    result = bed.compare([RULE, "rate = 2*inflation + output"], baseline=VALUES)
    assert list(result["status"][1]) == ["missing_term"] * 2
    assert result["response"][0].sel(variable="gap", horizon=0).max() < 0
    for name, source in (("mine", keynesian.model()), ("run", run)):
        theirs = tb.rule_losses(tb.with_rule(source, RULE, VALUES, loss=LOSS), [VALUES], draws=8)
        assert_allclose(result["loss"][0].sel(model=name), theirs["expected_loss"], rtol=1e-6)


def test_a_models_own_rule_is_translated_or_refused(write_model):
    model = tb.load_model("smets_wouters")
    given = {name: model.parameters[name] for name in model.policy.rule_parameters}
    assert in_common_terms(model, given) is not None

    text = """
    var r p y z m annual; varexo e u; parameters a; a = 1.5;
    model(linear);
    [name='rule'] r = 0.8*r(-1) + a*(p + p(-2))/2 + 0.1*y(+1) + RESPONSE*z + m;
    p = 0.99*p(+1) + 0.1*y + z; y = y(+1) - r + p(+1); annual = 4*p;
    z = 0.5*z(-1) + u; m = 0.3*m(-1) + e;
    end;
    //% instrument = r
    //% policy_shock = e
    //% term rate = 4*r
    //% term inflation = annual
    //% term gap = y
    """
    found = in_common_terms(tb.load_model(write_model(text.replace("RESPONSE", "0"))), {"a": 2})
    expected = rule_of("rate = 0.8*rate(-1) + inflation + inflation(-2) + 0.4*gap(+1)")
    assert_allclose(found, expected, atol=1e-12)
    assert np.count_nonzero(found) == 4
    assert in_common_terms(tb.load_model(write_model(text.replace("RESPONSE", "1"))), {}) is None
