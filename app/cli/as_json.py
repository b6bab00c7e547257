"""Each result as ``--json`` gives it. Users' programs read these keys, so they never change."""

import json
from collections.abc import Mapping, Sequence

import xarray as xr

from tinbergen.base.errors import require_memory
from tinbergen.cli.arrays_as_json import Json, analysis, nested
from tinbergen.findings import Findings
from tinbergen.inference.runs.store import (
    Run,
    is_point,
    posterior_lambda,
    run_dates,
    run_evidence_se,
    run_method,
    run_target_settings,
    run_warnings,
)
from tinbergen.outlook import Outlook
from tinbergen.policy.recommendation.recommend import cautions
from tinbergen.policy.rules.ranking import best_rule, coefficients
from tinbergen.policy.rules.search.optimize import OPTIMIZED, remarks
from tinbergen.views.answer import answer
from tinbergen.views.estimates import evidence_values, log_likelihood_at_peak
from tinbergen.views.judgment import by_date
from tinbergen.views.optimum import optimal_coefficients, search_criterion
from tinbergen.views.ranking import (
    preferred,
    ranked_loss,
    ranking_criterion,
    rule_parameters,
    setting,
)
from tinbergen.views.recommendation import RENAMED, three_sentences

_BYTES_PER_ROW = 1500

# A rule's figures, as far as the result has them. JSON calls the expected loss "mean".
_FIGURES = ("expected_loss", "mc_se", "difference", "difference_mc_se", "risk_sensitive_loss")
_AT_BOUND = ("loss_without_bound", "share_at_bound", "mean_spell", "share_failed")
_ON_GRID = (*_FIGURES, "regret", "relative_regret", "share_at_cap", *_AT_BOUND)
_HELD_OUT = (*_FIGURES, "regret", "regret_mc_se", "relative_regret", "share_invalid")
_BY_SCENARIO = (*_HELD_OUT, "loss_if_stable", "regret_from_failure")


def estimates(run: Run) -> Json:
    """A run's parameters and evidence."""
    if is_point(run):
        table = run["optimum"].to_dataset()[["estimate", "se_hessian", "se_sandwich", "status"]]
    else:
        table = run["summary"].to_dataset()
    evidence = evidence_values(run)
    result = {
        "method": run_method(run),
        "sample": run_dates(run),
        "parameters": table.to_dataframe().to_dict("index"),
        "log_evidence": evidence.pop("log_evidence", None),
        "evidence": evidence,
        "warnings": run_warnings(run),
    }
    if is_point(run):
        result["log_likelihood"] = log_likelihood_at_peak(run)
    if treatment := run_target_settings(run).get("treatment"):
        result["treatment"] = treatment
    if "peaks" in run.children:
        peaks = run["peaks"].to_dataset()
        result["peaks"] = [
            {name: nested(values) for name, values in peaks.sel(peak=peak).items()}
            for peak in peaks["peak"]
        ]
    if "update" in run.children:
        moved = run["update"].to_dataset()
        result["update"] = {
            "carried": not moved.attrs["refusal"],
            "reason": moved.attrs["refusal"] or None,
            "previous_sample": moved.attrs["previous_sample"].split(":"),
            "largest_shift": abs(moved["shift"]).max(),
            "parameters": moved.to_dataframe().to_dict("index"),
        }
    return result


def faults(result: xr.Dataset) -> Json:
    """A result of ``shock_faults``, by shock. The last key of each figure is the quantile."""
    result = result.transpose("shock", "other", "lag", "quantile")
    names = ("equations", "predictable", "coefficient", "correlation")
    return {
        shock: {name: nested(result[name].sel(shock=shock)) for name in names}
        for shock in result["shock"].values.tolist()
    }


def dsge_var(run: Run, grid: xr.Dataset | None, typed: Mapping[float, str]) -> Json:
    """A DSGE-VAR's run and the ``grid`` that it is the best of, by each lambda as it was typed."""
    result, weight = estimates(run), posterior_lambda(run)
    label = typed[weight.median] if typed else "estimated"
    result |= {
        "lambda": label,
        "lambda_posterior": None if typed else weight._asdict(),
        "log_evidence": {label: result["log_evidence"]},
        "log_evidence_se": {label: run_evidence_se(run)},
    }
    if grid is None:
        return result
    grid = grid.assign_coords({"lambda": [typed[value] for value in grid["lambda"].values]})
    return result | {
        "log_evidence": nested(grid["log_evidence"]),
        "log_evidence_se": nested(grid["se"]),
        "posterior_odds": nested(grid["posterior_odds"]),
        "state_space": {
            "log_evidence": grid["state_space_log_evidence"],
            "log_evidence_se": grid["state_space_se"],
            "posterior_odds": grid["state_space_odds"],
        },
        "warnings": json.loads(grid.attrs["warnings"]),
    }


def require_ranking_fits(rules: int, scenarios: int) -> None:
    """As Python objects, rules take far more room than as arrays."""
    fix = "Save them with --out in place of --json, or give the grid fewer values."
    require_memory(rules * scenarios * _BYTES_PER_ROW, f"{rules:,} rules as JSON", fix)


def ranking(losses: xr.Dataset, best: xr.Dataset) -> Json:
    """The ``best`` of these rules, and every rule's loss by scenario."""
    require_ranking_fits(losses.sizes["rule"], losses.sizes["scenario"])
    rules = losses.reset_coords()[rule_parameters(losses)].to_dataframe().to_dict("records")
    by_scenario = {}
    for scenario in losses["scenario"].values:
        table = losses.sel(scenario=scenario)
        shares = nested(table["share"]).values()
        rows = zip(rules, table["name"].values, _figures(table, _ON_GRID), shares, strict=True)
        by_scenario[scenario] = [
            {"rule": rule, "name": name, **figures, "share": share}
            for rule, name, figures, share in rows
        ]
    return {
        "best_rule": coefficients(best),
        "best_loss": ranked_loss(best).max(),
        "criterion": ranking_criterion(losses),
        "baseline": rules[int(losses.attrs["baseline"])],
        "loss": setting(losses, "loss"),
        "cap": setting(losses, "cap"),
        "losses": by_scenario,
    }


def optimum(result: xr.Dataset) -> Json:
    """A result of ``optimize_rule`` or ``compare_rules``, without its curves."""
    rules = nested(result["coefficient"].transpose("rule", "parameter"))
    held_out = {}
    for scenario in result["scenario"].values:
        table = result.sel(scenario=scenario)
        wins = nested(table["probability_better"].sel(rule=OPTIMIZED))
        rows = zip(rules, _figures(table, (*_HELD_OUT, "above_commitment")), strict=True)
        held_out[scenario] = [
            {"name": name, "rule": rules[name], **figures}
            | {"probability_optimized_is_better": wins[name]}
            for name, figures in rows
        ]
    return {
        "criterion": search_criterion(result),
        "optimum": {
            "criterion": result.attrs["criterion"],
            "value": result["criterion"].sel(rule=OPTIMIZED),
            "training_value": result.attrs["training_criterion"],
            "weights": nested(result["weight"]) if "weight" in result else None,
            "bounds": result[["lower", "upper", "position"]].to_dataframe().to_dict("index"),
            "ridge": nested(result["alternative"]) if result.attrs["on_ridge"] else None,
            "on_edge": bool(result.attrs["on_edge"]),
            "remarks": remarks(result),
            "held_out": held_out,
        },
    }


def recommendation(result: xr.Dataset | None) -> Json | None:
    """A result of ``recommend_rule``. The first of the ``rivals`` is the recommended rule."""
    if result is None:
        return None

    def rules(name: str) -> list[Json]:
        return list(nested(result[name]).values())

    def rival(name: str) -> Json:
        own = result.sel(rule=name)
        by_scenario = zip(result["scenario"].values, _figures(own, _BY_SCENARIO), strict=True)
        deviations = nested(own["standard_deviation"].transpose("scenario", "term"))
        return {
            "name": RENAMED[name].name if name in RENAMED else name,
            "rule": nested(own["coefficient"]),
            "value": own["criterion"],
            "mc_se": own["criterion_mc_se"],
            "excess": own["excess"],
            "excess_mc_se": own["excess_mc_se"],
            "annual": nested(own["annual"]),
            "scenarios": {
                scenario: figures | {"standard_deviation": deviations[scenario]}
                for scenario, figures in by_scenario
            },
        }

    def rows(prefix: str, *names: str) -> list[Json]:
        figures = _figures(result, [f"{prefix}_{name}" for name in names])
        return [
            {"rule": rule} | dict(zip(names, row.values(), strict=True))
            for rule, row in zip(rules(f"{prefix}_rule"), figures, strict=True)
        ]

    rivals = [rival(name) for name in result["rule"].values]
    variants = rows("variant", "criterion", "recommended", "matters", "unclear", "excess")
    ranges = result[["lowest", "highest", "lower", "upper", "position"]].to_dataframe()
    return {key: rivals[0][key] for key in ("rule", "value", "mc_se", "annual", "scenarios")} | {
        "criterion": result.attrs["criterion"],
        "draws": nested(result["draws"]),
        "resolved": bool(result["resolved"].all()),
        "coefficients": ranges.to_dict("index"),
        "rivals": rivals,
        "ties": rows("tie", "excess", "excess_mc_se"),
        "variants": dict(zip(result["variant"].values, variants, strict=True)),
        "sentences": three_sentences(result),
        "remarks": cautions(result),
    }


def _figures(result: xr.Dataset, names: Sequence[str]) -> list[Json]:
    """For each rule, those of these figures that the result has."""
    present = [name for name in names if name in result]
    frame = result[present].reset_coords(drop=True).to_dataframe()
    return frame.rename(columns={"expected_loss": "mean"}).to_dict("records")


def optimal_policy(result: xr.Dataset) -> Json:
    """A result of ``optimal_policy``, without its responses and its draws."""
    names = ["multiplier", "breakdown", "detection_error", "variance", "loss", "unconditional_loss"]
    names += ["variance_band", "loss_band", "share_beyond_breakdown"]
    names += ["inflation_target", "target_steady_state"]
    described = {"regime": result.attrs["regime"], "form": result.attrs["form"]}
    described |= {name: nested(result[name], "quantile") for name in names if name in result}
    described["rule"] = nested(result["rule"].sel(variable=result.attrs["instruments"].split()))
    if "count" in result:
        described["count"] = nested(result["count"].dropna("equilibrium").astype(int))
    return described


def judgment(result: xr.Dataset) -> Json:
    """A result of ``judge``, with any other decisions that were added to it."""
    table = by_date(result)
    described: Json = {
        "share_deviating": result["share_deviating"],
        "largest_deviation": result["largest_deviation"],
        "largest_deviation_date": result["largest_deviation_date"].item() or None,
        "mean_deviation": result["mean_deviation"],
    }
    if "intended" in result:
        described["intend"] = {
            "date": table.index[-1],
            "rate": result["intended"],
            "keep": result["intended_decision"] == result["intended"],
            **{name: result[f"intended_{name}"] for name in ("decision", "statistic", "p_value")},
            **{name: table[name].iloc[-1] for name in ("optimal", "lower", "upper")},
        }
    return described | result.attrs | {"dates": list(table.index), "series": table.to_dict("list")}


def brief(outlook: Outlook) -> Json:
    """Each policy's paths, and the answer to ``--intend`` and ``--since`` if they were asked."""
    described = {"last_quarter": outlook.last, "projections": nested(outlook.paths, "date")}
    if outlook.judgment is not None:
        described["intend"] = judgment(outlook.judgment)["intend"]
    if outlook.revision is not None:
        described["revision"] = {"since": outlook.since, **analysis(outlook.revision)}
    return described


def study(findings: Findings) -> Json:
    """The answer of a study that ranked rules."""
    losses, optimized, var_run = findings.losses, findings.optimized, findings.dsge_var
    assert losses is not None
    return {
        "recommended": recommendation(optimized),
        "best_rule": coefficients(best_rule(losses)),
        "best_by_scenario": {name: coefficients(rule) for name, rule in preferred(losses).items()},
        "optimized_rule": None if optimized is None else optimal_coefficients(optimized),
        "lambda_posterior": None if var_run is None else posterior_lambda(var_run)._asdict(),
        "log_evidence_gain": findings.evidence_gain,
        "robust": None if findings.robust is None else optimal_policy(findings.robust),
        "judgment": None if findings.judgment is None else judgment(findings.judgment),
        "answer": " ".join(paragraph.text for paragraph in answer(findings)),
        "omitted": findings.omitted,
    }
