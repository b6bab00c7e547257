"""Dynare's statements, sorted by what they can do to a first-order result."""


def words(text: str) -> frozenset[str]:
    """A set of names, written with spaces between them."""
    return frozenset(text.split())


DECLARATIONS = words("var varexo varexo_det parameters trend_var log_trend_var")

FIXING = words("stoch_simul estimation ramsey_policy discretionary_policy osr method_of_moments")
"""The first of these fixes the calibration."""

COMPUTING = words("steady check simul perfect_foresight_solver extended_path occbin_solver")
"""In a file without any of the above, MATLAB that follows one of these only reports."""

CHANGING_LIKELIHOOD = words("deterministic_trends data")
"""Not supported, and without effect on the solution."""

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

COMMANDS = (DECLARATIONS | FIXING | COMPUTING | CHANGING_LIKELIHOOD | UNSUPPORTED) | words(
    """predetermined_variables varobs varexobs planner_objective ramsey_model model_options
    model_local_variable external_function resid initval_file histval_file dsample periods
    model_diagnostics model_info print_bytecode_dynamic_model print_bytecode_static_model
    perfect_foresight_setup perfect_foresight_with_expectation_errors_setup
    perfect_foresight_with_expectation_errors_solver occbin_setup occbin_graph
    occbin_write_regimes unit_root_vars bvar_density bvar_forecast bvar_irf model_comparison
    shock_decomposition realtime_shock_decomposition plot_shock_decomposition
    initial_condition_decomposition squeeze_shock_decomposition calib_smoother forecast
    conditional_forecast plot_conditional_forecast smoother2histval evaluate_planner_objective
    osr_params dynare_sensitivity sensitivity identification svar sbvar ms_estimation
    ms_simulation ms_compute_mdd ms_compute_probabilities ms_irf ms_forecast
    ms_variance_decomposition var_model trend_component_model rplot dynatype dynasave
    load_params_and_steady_state
    save_params_and_steady_state compilation_setup set_time prior_function posterior_function
    write_latex_original_model write_latex_dynamic_model write_latex_static_model
    write_latex_steady_state_model"""
)
