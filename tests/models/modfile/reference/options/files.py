"""Small files, each of which tries one rule of Dynare's. ``regenerate.py`` stores its results."""

MODEL = """var y x; varexo e u; parameters rho a;
rho = 0.8; a = 0.3;
model(linear); y = rho*y(-1) + e; x = 0.4*x(-1) + a*y + u; end;
varobs y x;
"""
SIZED = MODEL + "shocks; var e; stderr 1.5; var u; stderr 0.7; end;\n"
RHO = "estimated_params; rho, beta_pdf, 0.5, 0.2; end;\n"
SIZE = "estimated_params; stderr e, 1.1, inv_gamma_pdf, 1, 2; end;\n"
MIXED = """estimated_params; a, normal_pdf, 0, 1; corr y, x, normal_pdf, 0.1, 0.2;
stderr x, gamma_pdf, 0.3, 0.1; corr u, e, normal_pdf, 0, 0.3; stderr y, inv_gamma2_pdf, 0.4, 0.2;
rho, 0.45, beta_pdf, 0.5, 0.2; stderr u, inv_gamma_pdf, 1, 2; end;
"""
CALIBRATED = "estimated_params_init(use_calibration); end;\n"
LOOK = "stoch_simul(order=1, irf=0, noprint);\n"
POLICY = """var y x c; varexo e u; parameters b k w; b = 0.95; k = 0.2; w = 0.3;
model(linear); y = 0.6*y(+1) + 0.3*y(-1) + k*x + c; c = 0.5*c(-1) + e + 0.5*u(-1); end;
shocks; var e; stderr 1; var u; stderr 0.5; corr e, u = 0.3; end;
varobs y;
estimated_params; w, gamma_pdf, 0.2, 0.1; end;
"""
DISCRETION = (
    "discretionary_policy(instruments=(x), planner_discount=b, irf=0, noprint, "
    "discretionary_tol=1e-14);\n"
)
MODES = {
    "unnamed": "xparam1 = [0.9; 0.25; 0.35; 0.2; -0.1; 0.15; 0.65];",
    "named": """xparam1 = [0.65; 0.2; 7; 0.15; 0.9; 0.25; 0.35; -0.1];
    parameter_names = {'rho'; 'corr u, e'; 'other'; 'a'; 'u'; 'x'; 'y'; 'corr y, x'};""",
}


def estimation(options: str = "") -> str:
    return f"estimation(datafile='d.csv', mode_compute=0, nograph{options});"


ESTIMATED = {
    "starts": SIZED + MIXED + estimation(),
    "calibration": (
        SIZED + "shocks; corr e, u = 0.4; var x = 0.09; var y = 0.04; var y, x = 0.01; end;"
    )
    + MIXED
    + CALIBRATED
    + estimation(),
    "no calibrated size": MODEL
    + "shocks; var e = 1; end; estimated_params; stderr u, inv_gamma_pdf, 0.6, 2; end;"
    + CALIBRATED
    + estimation(),
    "mode without names": SIZED + MIXED + estimation(", mode_file=unnamed"),
    "mode with names": SIZED + MIXED + estimation(", mode_file='named.mat'"),
    "truncation": SIZED + MIXED + estimation(", prior_trunc=0.05"),
    "truncation as a field": SIZED
    + """estimated_params; rho, 0.5, 0.3, 0.99, uniform_pdf, , , 0, 1; a, inv_gamma_pdf, 0.3, 0.1;
    stderr e, gamma_pdf, 1, 0.2, 0.4; end; tail = 0.02; options_.prior_trunc = tail/2;\n"""
    + estimation(),
    "covariance": SIZED + "shocks; var e, u = 0.3; end;" + SIZE + estimation(),
    "covariance and no size": MODEL
    + "shocks; var u = 1; var e, u = 0.3; end;"
    + SIZE
    + estimation(),
    "covariance of errors": SIZED
    + "shocks; var y = 0.25; var x = 0.16; var y, x = 0.05; end;"
    + "estimated_params; stderr x, gamma_pdf, 0.3, 0.1; end;"
    + estimation(),
    "correlation, then a size": SIZED
    + "shocks; corr e, u = 0.5; end; shocks; var u = 4; end;"
    + SIZE
    + estimation(),
    "correlation, with no size estimated": SIZED
    + "shocks; corr e, u = 0.5; end; shocks; var u = 4; end;"
    + RHO
    + estimation(),
    "values after a first look": SIZED
    + LOOK
    + "a = 0.1; shocks; var u = 4; var x = 0.25; end; set_param_value('a', 2*a);\n"
    + "estimated_params; rho, beta_pdf, 2*a, 0.1; end;"
    + estimation()
    + "a = 0.9;",
    "options of a smoother": SIZED
    + "calib_smoother(datafile='d.csv', first_obs=6, prefilter=1);"
    + RHO
    + estimation(),
    "options as fields": SIZED
    + RHO
    + "n = 10; options_.first_obs = 3; options_.nobs = 2*n; options_.presample = 5;\n"
    + "if n > 20\noptions_.prefilter = 1;\nend\n"
    + estimation(", presample=2"),
    "order is not kept": SIZED + "stoch_simul(order=2, irf=0, noprint);" + RHO + estimation(),
    "data command": SIZED
    + RHO
    + "data(file='d.csv', first_obs=1991Q1, nobs=12); estimation(mode_compute=0, presample=2);",
    "first_obs beside a data command": SIZED
    + RHO
    + "observation_trends; y (a/10); end; "
    + "heteroskedastic_shocks; var e; periods 9:10; scales 3; end; "
    + "data(file='d.csv', first_obs=1991Q1, nobs=12); "
    + "estimation(mode_compute=0, first_obs=7, heteroskedastic_filter);",
    "commitment": POLICY
    + "planner_objective y^2 + w*x^2; ramsey_model(instruments=(x), planner_discount=b);"
    + "b = 0.5;"
    + estimation(),
    "discretion": POLICY
    + "planner_objective -(y^2 + w*x^2 + 0.1*c*y);"
    + DISCRETION
    + "k = 0.25; b = 0.5;"
    + estimation(),
}

CORRELATED = SIZED + "shocks; corr e, u = 0.5; end;\n"
LEVEL = CORRELATED.replace("rho = 0.8", "rho = 1")
SOLVED = {
    "hp_filter": CORRELATED + "stoch_simul(order=1, irf=3, nograph, hp_filter=1600, relative_irf);",
    "unit root": LEVEL + "options_.hp_filter = 100;\nstoch_simul(order=1, irf=3, nograph);",
    "band": CORRELATED + "stoch_simul(order=1, irf=3, nograph, bandpass_filter=[4 16]);",
    "usual band": CORRELATED
    + "stoch_simul(order=1, irf=3, nograph, bandpass_filter, "
    + "filtered_theoretical_moments_grid=64);",
    "homotopy": SIZED
    + "homotopy_setup; rho, 0.6; end; steady(homotopy_mode=1); "
    + "stoch_simul(order=1, irf=3, nograph);",
    "unused homotopy": SIZED
    + "homotopy_setup; rho, 0.6; end; steady; stoch_simul(order=1, irf=3, nograph);",
}

# Each line has an end just on one side of the statistic, or just on the other.
RESTRICTED = CORRELATED + RHO
RESTRICTIONS = [
    "irf_calibration; x, e, [0.44, 0.46]; end;",
    "irf_calibration; x, e, [0.46, 2]; end;",
    "irf_calibration; x(2), e, [0.4, 0.41]; x(1:3), u, [0.1, 0.12]; end;",
    "irf_calibration; x(2), e, +; x(1:2), u, [0.1, 0.12]; end;",
    "irf_calibration; y, u, +; end;",
    "irf_calibration(relative_irf); x(1), e, [29, 31]; end;",
    "irf_calibration; x, e, -; end; irf_calibration; x, e, [a, Inf]; end;",
    "moment_calibration; y, y, [2.99, 3.01]; y, y(-1), [0.49, 0.51]; end;",
    "moment_calibration; y, x(1), [0.5, 0.6]; end;",
    "moment_calibration; y, x(-1), [0.5, 0.6]; end;",
    "moment_calibration; y, x, [0.8, 0.85]; y, x(-(1:2)), [0.19, 0.22]; end;",
    "moment_calibration; y, x(-1:1), -; end;",
]
