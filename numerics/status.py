"""What a computation says about its own result. Under ``jit`` nothing raises; this is returned."""

from enum import IntEnum


class Status(IntEnum):
    """The verdict on one parameter point. Saved results store the numbers, so they never change."""

    OK = 0
    REJECTED = 1
    INDETERMINATE = 2
    EXPLOSIVE = 3
    RANK_FAILURE = 4
    UNDECIDED = 5
    NOT_FINITE = 6
    UNIT_ROOT = 7
    SINGULAR = 8
    NOT_POSITIVE_DEFINITE = 9
    NOT_CONVERGED = 10
    BREAKDOWN = 11
    CRITICAL_LENGTH = 12
    FOLD = 13
    ENDLESS_SPELL = 14

    @property
    def label(self) -> str:
        """The name under which results count this status."""
        return self.name.lower()

    @property
    def cause(self) -> str:
        """What went wrong, as a clause."""
        return _EXPLANATIONS[self][0]

    @property
    def fix(self) -> str:
        """What usually mends it."""
        return _EXPLANATIONS[self][1]


_EXPLANATIONS = {
    Status.OK: ("the solution is valid", ""),
    Status.REJECTED: ("the model has no unique stable solution", "Check the parameter values."),
    Status.INDETERMINATE: (
        "the model is indeterminate: too few unstable roots, so many stable solutions exist",
        "Check that the rule reacts strongly enough to inflation, and the timing: a stock chosen "
        "last period is written k(-1), or listed under predetermined_variables.",
    ),
    Status.EXPLOSIVE: (
        "the model has no stable solution: too many roots are explosive",
        "Look for a persistence above one, a stock that nothing pulls back, or a wrong sign.",
    ),
    Status.RANK_FAILURE: (
        "the rank condition fails: the forward-looking variables cannot offset the unstable roots",
        "Look for a backward-looking block that diverges on its own, and check leads and lags.",
    ),
    Status.UNDECIDED: (
        "the equations do not determine the variables, or a root lies on the stability boundary",
        "Look for an equation that follows from the others, or a variable with no effect.",
    ),
    Status.NOT_FINITE: (
        "the steady state or a coefficient is not a finite number",
        "Look for a parameter with no value, a division by zero or the log of a negative number.",
    ),
    Status.UNIT_ROOT: (
        "a unit root leaves the variance undefined",
        "Use growth rates or gaps in place of trending levels.",
    ),
    Status.SINGULAR: (
        "the observables are stochastically singular: one is a combination of the others",
        "Observe fewer series, or add a shock or a measurement error.",
    ),
    Status.NOT_POSITIVE_DEFINITE: (
        "a covariance matrix is not positive definite",
        "Check the correlations and standard deviations.",
    ),
    Status.NOT_CONVERGED: (
        "the iteration did not converge, even with damping",
        "Try other parameter values, or a loss that weighs the change in the instrument.",
    ),
    Status.BREAKDOWN: (
        "the multiplier is beyond breakdown: the distortions can make the loss unbounded",
        "Choose a larger multiplier.",
    ),
    Status.CRITICAL_LENGTH: (
        "an expected duration at the lower bound reaches the model's critical length, where the "
        "effects of holding the rate explode and change sign",
        "Give shorter durations with --durations, or try other parameter values.",
    ),
    Status.FOLD: (
        "each quarter that is added to the spell at the bound calls for more",
        "Try --shadow, with which the rule makes up for lost cuts, or --damping 0.7, with which "
        "people heed the distant future less.",
    ),
    Status.ENDLESS_SPELL: (
        "the spell at the bound has no end, as in a deflationary spiral",
        "Try smaller shocks, --shadow or --damping.",
    ),
}
