"""Dynare's statements, sorted by what they can do to a first-order result."""


def words(text: str) -> frozenset[str]:
    """A set of names, written with spaces between them."""
    return frozenset(text.split())


DECLARATIONS = words("var varexo varexo_det parameters trend_var log_trend_var")

SIMULATING = words("stoch_simul ramsey_policy discretionary_policy osr")
"""The first of these says how variances and responses are reported."""

FIXING = SIMULATING | words("estimation method_of_moments")
"""The first of these fixes the calibration."""

PLANNING = words("ramsey_model ramsey_policy discretionary_policy")

COMPUTING = words("steady check simul perfect_foresight_solver extended_path occbin_solver")
"""In a file without any of the above, MATLAB that follows one of these only reports."""

FINDING_STEADY_STATE = FIXING | words("steady check resid calib_smoother")
"""These run ``steady_state_model``, and leave the parameters as it has set them."""

SETTING_OPTIONS = (SIMULATING | PLANNING) | words(
    "var model model_options steady check estimated_params_init irf_calibration estimation"
)
"""Each of their options is honoured, refused, known to be harmless, or named in a warning."""

SHARING_OPTIONS = words(
    "calib_smoother shock_decomposition realtime_shock_decomposition bvar_density bvar_forecast"
)
"""These are not run, but the options that they share with ``estimation`` stay in force for it."""

HARMLESS = (COMPUTING | SHARING_OPTIONS) | words(
    """stoch_simul resid varexobs external_function histval histval_file smoother2histval mshocks
    dsample periods model_diagnostics model_info print_bytecode_dynamic_model
    print_bytecode_static_model perfect_foresight_setup
    perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver
    occbin_constraints occbin_graph occbin_write_regimes bvar_irf model_comparison shock_groups
    init2shocks plot_shock_decomposition initial_condition_decomposition squeeze_shock_decomposition
    forecast conditional_forecast conditional_forecast_paths plot_conditional_forecast epilogue
    generate_irfs evaluate_planner_objective matched_moments matched_irfs matched_irfs_weights
    identification svar sbvar svar_identification svar_global_identification_check ms_estimation
    ms_simulation ms_compute_mdd ms_compute_probabilities ms_irf ms_forecast
    ms_variance_decomposition var_model trend_component_model rplot dynatype dynasave
    save_params_and_steady_state compilation_setup prior_function posterior_function
    write_latex_original_model write_latex_dynamic_model write_latex_static_model
    write_latex_steady_state_model"""
)
"""These only report, or serve other methods than ours. They leave the model as it is."""

NAMED = {
    "osr": "the rule keeps its calibrated coefficients",
    "method_of_moments": "the parameters keep their calibrated values",
    "occbin_setup": "the constraints never bind",
    "initval_file": "the steady state is searched for from initval",
    "sensitivity": "its options and draws do not reach later commands",
    "dynare_sensitivity": "its options and draws do not reach later commands",
}
"""These are not run, with a warning that says what follows, if a later command could see them."""

UNSUPPORTED = words(
    """change_type model_remove model_replace var_remove
    markov_switching pac_model pac_target_info var_expectation_model ramsey_constraints"""
)

BLOCKS = words(
    """model steady_state_model initval endval histval shocks mshocks heteroskedastic_shocks
    homotopy_setup estimated_params estimated_params_init estimated_params_bounds
    estimated_params_remove observation_trends deterministic_trends filter_initial_state
    optim_weights osr_params_bounds occbin_constraints matched_moments matched_irfs
    matched_irfs_weights shock_groups init2shocks conditional_forecast_paths ramsey_constraints
    irf_calibration moment_calibration svar_identification epilogue generate_irfs model_replace
    pac_target_info"""
)

COMMANDS = frozenset().union(
    *(DECLARATIONS, FIXING, PLANNING, HARMLESS - BLOCKS, NAMED, UNSUPPORTED),
    words(
        """predetermined_variables varobs planner_objective model_options model_local_variable
        unit_root_vars osr_params load_params_and_steady_state data set_time"""
    ),
)
