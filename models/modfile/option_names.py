"""The options of Dynare 5 and 6, and the fields of its structures, by what they do to our results.

A name is in ``HONOURED``, in ``REFUSED`` or in ``HARMLESS``. Any other that is in force is named in
a warning, so that to forget one here can never give a different number in silence. All names are
in lower case, as Dynare's keywords ignore case.
"""

from collections.abc import Mapping

from tinbergen.models.modfile.keywords import words

OF_THE_LIKELIHOOD = words(
    """datafile xls_sheet xls_range first_obs nobs presample prefilter loglinear logdata prior_trunc
    dsge_var dsge_varlag lik_init diffuse_filter kalman_algo heteroskedastic_filter
    harvey_scale_factor"""
)
LASTING = OF_THE_LIKELIHOOD | words(
    """use_calibration mode_file nocheck tolf homotopy_mode relative_irf hp_filter bandpass_filter
    passband filtered_theoretical_moments_grid hp_ngrid"""
)
"""Honoured, whichever command or field sets them: they stay in force for later commands."""

HONOURED = LASTING | words(
    """deflator log_deflator growth_factor log_growth_factor linear overwrite surprise learnt_in
    planner_discount instruments"""
)

REFUSED: Mapping[str, str] = {
    "order": "Remove it, to use the likelihood of the first-order solution.",
    "partial_information": "Remove it, or state the information sets with EXPECTATION.",
    "endogenous_prior": "Remove it, to use the stated priors alone.",
    "conditional_likelihood": "Remove it, to use the exact likelihood.",
}
"""These ask for another likelihood or prior. Each has its way out."""

CONSEQUENCES: Mapping[str, str] = {
    "qz_criterium": "unit roots count as stable",
    "one_sided_hp_filter": "variances are those of the unfiltered series",
    "log": "the variables are not reported in logs",
}
"""What the warning adds, for some options that are in none of the three lists."""

# Harmless: what Dynare prints, draws and saves.
_GRAPHS = words("graph nograph nodisplay graph_format tex")
_REPORTS = words(
    """ar irf irf_shocks irf_plot_threshold irf_in_percent nodecomposition diagonal_only
    conditional_variance_decomposition contemporaneous_correlation stderr_multiples"""
)
_TABLES = words(
    "print noprint nocorr nofunctions nomoments nomodelsummary dr_display_tol spectral_density"
)
_SMOOTHER = words(
    """filtered_vars filter_step_ahead filter_covariance filter_decomposition smoother_redux
    smoothed_state_uncertainty updated_covariance"""
)
_POSTERIOR_REPORTS = words(
    """dirname plot_priors posterior_graph posterior_nograph conf_sig mh_conf_sig mode_check
    mode_check_neighbourhood_size mode_check_number_of_points mode_check_symmetric_plots
    nodiagnostic brooks_gelman_plotrows geweke_interval taper_steps raftery_lewis_diagnostics
    raftery_lewis_qrs no_posterior_kernel_density posterior_max_subsample_draws sub_draws"""
)
_POSTERIOR_ANALYSES = words(
    """bayesian_irf moments_varendo smoother forecast selected_variables_only
    consider_all_endogenous consider_all_endogenous_and_auxiliary consider_only_observed"""
)

# Harmless: how Dynare computes a number that we compute in our own way.
_COMPILER = words(
    """use_dll block bytecode cutoff mfs static_mfs no_static parallel_local_files
    balanced_growth_test_tol sparse sparse_dll markowitz"""
)
_ROOT_FINDER = words(
    "solve_algo maxit tolx markowitz fsolve_options homotopy_steps homotopy_force_continue"
)
_SOLVER = words(
    """solve_algo aim_solver k_order_solver dr dr_algo dr_cycle_reduction_tol qz_zero_threshold
    dr_logarithmic_reduction_tol dr_logarithmic_reduction_maxiter dr_cycle_reduction_maxiter
    sylvester sylvester_fixed_point_tol lyapunov lyapunov_fixed_point_tol lyapunov_doubling_tol
    lyapunov_complex_threshold schur_vec_tol"""
)
_KALMAN = words(
    """kalman_tol diffuse_kalman_tol fast_kalman_filter lik_algo constant noconstant
    use_univariate_filters_if_singularity_is_detected keep_kalman_algo_if_singularity_is_detected
    rescale_prediction_error_covariance no_init_estimation_check_first_obs"""
)
_OPTIMISER = words(
    """mode_compute opt_algo optim additional_optimizer_steps silent_optimizer huge_number
    cova_compute analytic_derivation analytic_derivation_mode use_penalized_objective_for_hessian"""
)
_SAMPLER = words(
    """mh_replic mh_nblocks mh_drop mh_jscale mh_init_scale mh_init_scale_factor mh_tune_jscale
    mh_tune_guess mh_recover mh_posterior_mode_estimation mcmc_jumping_covariance load_mh_file
    load_results_after_load_mh posterior_sampling_method posterior_sampler_options
    mh_initialize_from_previous_mcmc mh_initialize_from_previous_mcmc_directory
    mh_initialize_from_previous_mcmc_record mh_initialize_from_previous_mcmc_prior"""
)

# Harmless: settings of simulations, and of methods for higher orders.
_SIMULATION = words("periods drop replic simul_replic simul simul_algo simul_seed pruning")
_GENERALISED_RESPONSES = words("analytical_girf emas_girf emas_drop emas_max_iter emas_tolf")
_PARTICLES = words(
    """number_of_particles resampling resampling_threshold resampling_method filter_algorithm
    proposal_approximation proposal_distribution distribution_approximation cpf_weights
    nonlinear_filter_initialization particle_filter_options"""
)

# Harmless, and set only as fields of ``options_``.
_OTHER_FIELDS = words(
    """debug verbosity console_mode nointeractive no_graph graphics graph_save_formats figures xtick
    xticklabel rplottype smpl spectraldensity impulse_responses irf_opt zero_moments_tolerance
    minimal_workspace maxnumberofbytes maximumnumberofmegabytes threads gpu parallel parallel_info
    initial_date prior_interval prior_draws sampling_draws prior_mc trace_plot_ma me_plot_tol
    mh_autocorrelation_function_size number_of_grid_points_for_kde convergence marginal_data_density
    forecasts conditional_forecast shock_decomp plot_shock_decomp initial_condition_decomp
    parameter_set use_shock_groups colormap nk bvar ms osr ep bnlms occbin lmmcp mcp
    solve_tolx steady maxit_ slowc dynatol stack_solve_algo no_homotopy linear_approximation
    terminal_condition minimal_solving_periods endogenous_terminal_period jacobian_flag dp
    dr_cycle_reduction dr_logarithmic_reduction sylvester_fp lyapunov_fp lyapunov_db lyapunov_srs
    riccati_tol kalman gstep gradient_method gradient_epsilon hessian csminwel newrat simplex
    simpsa cmaes solveopt saopt particleswarm gmhmaxlik rwgmh mh_nblck use_mh_covariance_matrix"""
)

HARMLESS = frozenset().union(
    *(_GRAPHS, _REPORTS, _TABLES, _SMOOTHER, _POSTERIOR_REPORTS, _POSTERIOR_ANALYSES),
    *(_COMPILER, _ROOT_FINDER, _SOLVER, _KALMAN, _OPTIMISER, _SAMPLER),
    *(_SIMULATION, _GENERALISED_RESPONSES, _PARTICLES, _OTHER_FIELDS),
    words("all_values_required planner_discount_latex_name discretionary_tol non_zero"),
)

FIELD_OPTIONS: Mapping[str, str] = {
    "steadystate.nocheck": "nocheck",
    "solve_tolf": "tolf",
    "use_calibration_initialization": "use_calibration",
    "bandpass.indicator": "bandpass_filter",
    "bandpass.passband": "passband",
    "Harvey_scale_factor": "harvey_scale_factor",
}
"""The fields of ``options_`` that are not spelt like their option."""

HARMLESS_MODEL_FIELDS = words(
    """fname dname endo_names_tex endo_names_long exo_names_tex exo_names_long param_names_tex
    param_names_long det_shocks surprise_shocks endo_histval exo_histval exo_det_histval
    shock_groups init2shocks matched_moments matched_moments_orig"""
)
"""Of ``M_``. Its ``params``, ``Sigma_e`` and ``H`` are honoured."""

_SAMPLE = words("datafile xls_sheet xls_range first_obs nobs")
_FILTER = words("prefilter loglinear diffuse_filter diffuse_kalman_tol kalman_algo")
_STEADY = _ROOT_FINDER | words("tolf nocheck homotopy_mode")
_MODEL = _COMPILER | words("linear differentiate_forward_vars")
_STOCH_SIMUL = (_GRAPHS | _REPORTS | _TABLES | _SOLVER | _SIMULATION | _GENERALISED_RESPONSES) | (
    words(
        """order linear loglinear partial_information qz_criterium relative_irf hp_filter hp_ngrid
        one_sided_hp_filter bandpass_filter filtered_theoretical_moments_grid"""
    )
)
_INFERENCE = (_SAMPLE | _GRAPHS | _POSTERIOR_REPORTS | _SOLVER | _OPTIMISER | _SAMPLER) | words(
    "order prefilter logdata mode_file prior_trunc relative_irf"
)
_ESTIMATION = frozenset().union(
    *(_INFERENCE, _FILTER, _KALMAN, _REPORTS, _SMOOTHER, _POSTERIOR_ANALYSES, _PARTICLES),
    _GENERALISED_RESPONSES,
    words(
        """presample lik_init heteroskedastic_filter conditional_likelihood partial_information
        endogenous_prior dsge_var dsge_varlag"""
    ),
)
_PLANNER = words("planner_discount planner_discount_latex_name instruments")
_BVAR = _SAMPLE | words(
    """presample prefilter constant noconstant bvar_prior_tau bvar_prior_decay bvar_prior_lambda
    bvar_prior_mu bvar_prior_omega bvar_prior_flat bvar_prior_train"""
)
_DECOMPOSITION = (_SAMPLE | _FILTER) | words(
    "parameter_set use_shock_groups colormap nograph init_state with_epilogue forecast"
)
_DECOMPOSITION_PLOT = _GRAPHS | words(
    """use_shock_groups colormap detail_plot interactive screen_shocks steadystate type fig_name
    write_xls realtime vintage plot_init_date plot_end_date diff flip max_nrows with_epilogue
    init2shocks"""
)
_PATH_FILE = words(
    """datafile filename series first_obs last_obs nobs first_simulation_period
    last_simulation_period"""
)
_PATH_SETUP = words("periods datafile endval_steady")
_PATH_SOLVER = words(
    """maxit tolf tolx print noprint solve_algo stack_solve_algo robust_lin_solve markowitz lmmcp
    minimal_solving_periods endogenous_terminal_period linear_approximation no_homotopy
    homotopy_initial_step_size homotopy_min_step_size homotopy_step_size_increase_success_count
    homotopy_linearization_fallback homotopy_marginal_linearization_fallback
    homotopy_max_completion_share homotopy_exclude_varexo steady_solve_algo steady_tolf steady_tolx
    steady_maxit steady_markowitz"""
)
_OCCBIN = frozenset(
    f"{task}_{setting}"
    for task in ("simul", "smoother", "likelihood")
    for setting in words(
        """periods maxit check_ahead_periods max_check_ahead_periods reset_check_ahead_periods
        curb_retrench periodic_solution debug inversion_filter piecewise_kalman_filter"""
    )
)
_IDENTIFICATION = _GRAPHS | words(
    """order ar useautocorr periods replic parameter_set prior_mc prior_range prior_trunc advanced
    lik_init kalman_algo diffuse_filter analytic_derivation analytic_derivation_mode grid_nbr
    gsa_sample_file load_ident_files max_dim_cova_group max_dim_subsets_groups checks_via_subsets
    normalize_jacobians tol_rank tol_deriv tol_sv schur_vec_tol zero_moments_tolerance
    no_identification_strength no_identification_reducedform no_identification_moments
    no_identification_spectrum no_identification_minimal"""
)
_SENSITIVITY = (_SAMPLE | _FILTER | _GRAPHS) | words(
    """presample lik_init mode_file conf_sig mh_conf_sig ar useautocorr identification
    load_ident_files analytic_derivation analytic_derivation_mode nsam ilptau pprior ppost
    prior_range neighborhood_width morris morris_nliv morris_ntra stab load_stab alpha2_stab
    pvalue_ks pvalue_corr redform load_redform logtrans_redform threshold_redform ksstat_redform
    alpha2_redform namendo namlagendo namexo rmse load_rmse lik_only var_rmse pfilt_rmse
    istart_rmse alpha_rmse alpha2_rmse"""
)
_MOMENT_MATCHING = _INFERENCE | words(
    """mom_method simulation_method irf_matching_file weighting_matrix bartlett_kernel_lag
    weighting_matrix_scaling_factor penalized_estimator analytic_jacobian analytic_standard_errors
    se_tolx seed burnin drop replic pruning bounded_shock_support simulation_multiple verbose
    noprint qz_criterium add_tiny_number_to_cholesky zero_moments_tolerance"""
)
_MARKOV_SWITCHING = words(
    """file_tag output_file_tag simulation_file_tag datafile xls_sheet xls_range freq initial_year
    initial_subperiod final_year final_subperiod nlags alpha beta gsig2_lmdm specification
    no_create_init coefficients_prior_hyperparameters cross_restrictions contemp_reduced_form
    no_bayesian_prior convergence_starting_value convergence_ending_value
    convergence_increment_value max_iterations_starting_value max_iterations_increment_value
    max_block_iterations max_repeated_optimization_runs max_number_of_stages
    function_convergence_criterion parameter_convergence_criterion
    random_function_convergence_criterion random_parameter_convergence_criterion
    number_of_large_perturbations number_of_small_perturbations
    number_of_posterior_draws_after_perturbation mh_replic drop thinning_factor adaptive_mh_draws
    save_draws proposal_type proposal_lower_bound proposal_upper_bound proposal_draws
    mdd_proposal_draws use_mean_center mdd_use_mean_center filtered_probabilities
    real_time_smoothed horizon error_band_percentiles no_error_bands shock_draws median
    shocks_per_parameter free_parameters parameter_uncertainty regime regimes data_obs_nbr"""
)
_STRUCTURAL_VAR = _MARKOV_SWITCHING | words(
    """data vlist vlistlog vlistper restriction_fname real_pseudo_forecast dummy_obs nstates q_diag
    flat_prior ncsk nstd ninv indxparr indxovr aband indxap apband indximf indxfore foreband
    indxgforehat indxgimfhat indxestima indxgdls indxscalesstates eq_ms cms ncms eq_cms tlindx
    tlnumber cnum forecast"""
)

_TAKING = {
    "var": words("deflator log_deflator log"),
    "trend_var": words("growth_factor"),
    "log_trend_var": words("log_growth_factor"),
    "model model_options": _MODEL,
    "initval histval": words("all_values_required"),
    "endval": words("all_values_required learnt_in"),
    "shocks": words("overwrite surprise learnt_in"),
    "mshocks": words("overwrite learnt_in relative_to_initval"),
    "estimated_params heteroskedastic_shocks matched_irfs matched_irfs_weights": words("overwrite"),
    "estimated_params_init": words("use_calibration"),
    "irf_calibration": words("relative_irf"),
    "data": words("file series xls_sheet xls_range first_obs last_obs nobs"),
    "homotopy_setup": words("from_initval_to_endval"),
    "resid": words("non_zero"),
    "steady": _STEADY,
    "check": _STEADY | words("qz_zero_threshold"),
    "stoch_simul": _STOCH_SIMUL,
    "ramsey_model": _PLANNER,
    "ramsey_policy": _STOCH_SIMUL | _PLANNER,
    "discretionary_policy": _STOCH_SIMUL | _PLANNER | words("discretionary_tol maxit"),
    "osr": _STOCH_SIMUL | _OPTIMISER | words("maxit tolf"),
    "estimation": _ESTIMATION,
    "calib_smoother": _SAMPLE | _FILTER | _SMOOTHER | words("parameter_set heteroskedastic_filter"),
    "shock_decomposition": _DECOMPOSITION,
    "realtime_shock_decomposition": _DECOMPOSITION | words("presample save_realtime fast_realtime"),
    "plot_shock_decomposition initial_condition_decomposition": _DECOMPOSITION_PLOT,
    "bvar_density": _BVAR,
    "bvar_forecast": _BVAR | words("forecast conf_sig bvar_replic"),
    "forecast": _GRAPHS | words("periods conf_sig"),
    "conditional_forecast": words("parameter_set controlled_varexo periods replic conf_sig"),
    "plot_conditional_forecast": words("periods"),
    "evaluate_planner_objective": words("periods drop"),
    "identification": _IDENTIFICATION,
    "sensitivity dynare_sensitivity": _SENSITIVITY,
    "method_of_moments": _MOMENT_MATCHING,
    "model_comparison": words("marginal_density"),
    "model_info": words("static block_static block_dynamic incidence"),
    "initval_file histval_file": _PATH_FILE,
    "smoother2histval": words("period infile invars outfile outvars"),
    "simul": _PATH_SETUP | _PATH_SOLVER,
    "perfect_foresight_setup perfect_foresight_with_expectation_errors_setup": _PATH_SETUP,
    "perfect_foresight_solver": _PATH_SOLVER,
    "perfect_foresight_with_expectation_errors_solver": _PATH_SOLVER
    | words("constant_simulation_length terminal_steady_state_as_guess_value"),
    "extended_path": words("periods solver_periods order hybrid lmmcp"),
    "occbin_setup occbin_solver": _OCCBIN
    | words("likelihood_max_kalman_iterations filter_use_relaxation"),
    "occbin_graph": words("noconstant"),
    "occbin_write_regimes": words("periods filename simul smoother"),
    "generate_irfs": words("diagonal_only stderr_multiples"),
    "shock_groups init2shocks": words("name"),
    "external_function": words("name nargs first_deriv_provided second_deriv_provided"),
    "prior_function posterior_function": words("function sampling_draws"),
    "var_model trend_component_model": words("model_name eqtags structural targets"),
    "svar": words("coefficients variances constants equations chain"),
    "sbvar": _STRUCTURAL_VAR,
    """ms_estimation ms_simulation ms_compute_mdd ms_compute_probabilities ms_irf ms_forecast
    ms_variance_decomposition""": _MARKOV_SWITCHING,
    "compilation_setup": words("compiler add_flags substitute_flags add_libs substitute_libs"),
    """write_latex_original_model write_latex_dynamic_model
    write_latex_static_model""": words("write_equation_tags"),
    """varexo varexo_det parameters varobs predetermined_variables steady_state_model
    estimated_params_bounds estimated_params_remove observation_trends
    deterministic_trends filter_initial_state moment_calibration optim_weights osr_params
    osr_params_bounds unit_root_vars occbin_constraints conditional_forecast_paths epilogue
    matched_moments model_diagnostics""": frozenset[str](),
}

OPTIONS: Mapping[str, frozenset[str]] = {
    statement: options for statements, options in _TAKING.items() for statement in words(statements)
}
"""The options of each statement. In the others, parentheses hold a formula, a file or a date."""
