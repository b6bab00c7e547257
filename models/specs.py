"""What a model says about policy and about its data, beside its equations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from immutabledict import immutabledict

from tinbergen.data.frequency import Frequency

TERMS = ("rate", "inflation", "gap")
"""The terms common to all models: annualised per cent for the first two, per cent for the gap."""

_DYNARE_EXTENSIONS = (".m", ".mat", ".csv", ".xls", ".xlsx")


@dataclass(frozen=True, kw_only=True)
class PolicySpec:
    """A model's policy declarations. Each field is the ``//%`` declaration of the same name.

    Attributes:
        instrument: The variable, or variables, that policy sets.
        policy_shock: The shock in the rule.
        rule_parameters: The parameters that a candidate rule may change.
        grid: Values of each rule parameter; every combination is a candidate.
        rules: Further candidates, by name.
        baseline: The rule that the others are compared with; by default the estimated one.
        bounds: The lowest and highest value of a rule parameter, for optimising the rule.
        loss: The loss in one quarter: a quadratic in deviations from steady state.
        cap: The most that a draw can lose, and the loss of a draw with no stable solution.
        discount: The policymaker's discount factor: a number or an expression in parameters.
        lower_bound: The least level of the instrument: a number or an expression in parameters.
        regime: Optimal policy's default, "commitment" or "discretion".
        terms: ``rate``, ``inflation`` and ``gap``, written in the model's variables.
        inflation_target: In per cent a year; by default policy aims at the steady state.
        detection: The variables from which distortions could be detected.
        state_space_model: Parameter values that select the equations for robust control's
            state-space form, where the file holds two writings.
    """

    instrument: str | Sequence[str] = ()
    policy_shock: str | None = None
    rule_parameters: Sequence[str] = ()
    grid: Mapping[str, Sequence[float]] = field(default_factory=dict)
    rules: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    baseline: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    loss: str | None = None
    cap: float | None = None
    discount: str | float | None = None
    regime: str | None = None
    terms: Mapping[str, str] = field(default_factory=dict)
    detection: Sequence[str] = ()
    state_space_model: str | None = None
    lower_bound: str | float | None = None
    inflation_target: float | None = None

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if isinstance(value, str) and entry.name in _LISTS:
                value = (value,)
            object.__setattr__(self, entry.name, _frozen(value))

    @property
    def instruments(self) -> tuple[str, ...]:
        """The instruments, however many there are."""
        return tuple(self.instrument)

    def declarations(self) -> Iterator[str]:
        """The fields that are set, each as it would stand after ``//%``."""
        for name in _LISTS:
            if names := getattr(self, name):
                yield f"{name} = {', '.join(names)}"
        for name in _SINGLE:
            if (value := getattr(self, name)) is not None:
                yield f"{name} = {value}"
        for key in ("grid", "bounds"):
            for name, values in getattr(self, key).items():
                yield f"{key} {name} = {', '.join(str(value) for value in values)}"
        for name, rule in self.rules.items():
            yield f"rule {name} = {_pairs(rule)}"
        if self.baseline:
            yield f"baseline = {_pairs(self.baseline)}"
        for name, text in self.terms.items():
            yield f"term {name} = {text}"


@dataclass(frozen=True)
class DataSpec:
    """The declarations about data, and the data options of Dynare's ``estimation`` command.

    Attributes:
        definitions: ``//% observe``: each observable as an expression in the series.
        sample: ``//% sample``: the scored quarters, such as "1983Q3:2004Q1".
        presample: ``//% presample``: how many quarters before them are filtered but not scored.
        frequency: ``//% frequency``, or else that of the ``datafile`` if it is not quarterly.
        paper_sample: A catalog model's own ``sample``, which holds only for the bundled series.
        paper_presample: Its own ``presample``, likewise.
        datafile: The path in ``datafile=``, joined to the model file's folder. As in Dynare, it
            may lack its extension.
        first_obs: The first row used, counted from 1, or its quarter as text ("1990Q1").
        first_number: What trends and changing variances call the first row of the ``data``
            command. Without that command it is None, and they count from the top of the file.
        last_obs: The date of the last row used, from the ``data`` command.
        initial_period: ``set_time``: the date of the first row, if the data have no dates.
        nobs: How many rows are used, from ``first_obs`` on.
        dynare_presample: Dynare's ``presample``: how many of those rows are not scored.
        prefilter: Whether each observable is demeaned; its steady state should then be zero.
        logs: Whether logs of the observables are taken (``loglinear`` without ``logdata``).
        sheet: ``xls_sheet``, a name or a position counted from 1.
        cell_range: ``xls_range``, such as "B1:D200".
        removed_means: Those of the data that the model was fitted to, if it has an inflation
            target: they say how far its steady state is from that.
    """

    definitions: Mapping[str, str] = immutabledict()
    sample: str | None = None
    presample: int | None = None
    frequency: Frequency | None = None
    paper_sample: str | None = None
    paper_presample: int | None = None
    datafile: str | None = None
    first_obs: int | str | None = None
    first_number: int | None = None
    last_obs: str | None = None
    initial_period: str | None = None
    nobs: int | None = None
    dynare_presample: int = 0
    prefilter: bool = False
    logs: bool = False
    sheet: str | int | None = None
    cell_range: str | None = None
    removed_means: Mapping[str, float] = immutabledict()

    def datafiles(self) -> list[Path]:
        """The existing files that ``datafile`` could mean."""
        if not self.datafile:
            return []
        if Path(self.datafile).is_file():
            return [Path(self.datafile)]
        candidates = (Path(self.datafile + extension) for extension in _DYNARE_EXTENSIONS)
        return [path for path in candidates if path.is_file()]


class ReportSpec(NamedTuple):
    """How ``solve`` reports variances and responses: the options of Dynare's ``stoch_simul``.

    Attributes:
        hp_filter: The smoothing weight of the Hodrick-Prescott filter; zero for none.
        passband: The shortest and longest cycle that an ideal band-pass filter keeps.
        frequencies: At how many a filtered spectrum is summed.
        relative_irf: Whether responses are to a shock of 100 units, not of one standard deviation.
    """

    hp_filter: float = 0.0
    passband: tuple[float, float] | None = None
    frequencies: int = 512
    relative_irf: bool = False


class Restriction(NamedTuple):
    """The prior is zero unless a statistic lies strictly between two ends in one of ``periods``.

    Attributes:
        is_response: If so, the statistic is the response of ``variable`` to the shock ``other``,
            and period 1 is the impact. If not, it is the correlation of ``variable`` with ``other``
            that many periods later, or the variance if the two are the same at the same date.
        text: The line as it was written.
    """

    is_response: bool
    variable: str
    other: str
    periods: range
    lower: float
    upper: float
    text: str


class Restrictions(NamedTuple):
    """``irf_calibration`` and ``moment_calibration``, and ``relative_irf`` as they see it."""

    lines: tuple[Restriction, ...] = ()
    relative_irf: bool = False


_LISTS = ("instrument", "rule_parameters", "detection")
_SINGLE = (
    "policy_shock",
    "loss",
    "cap",
    "discount",
    "lower_bound",
    "regime",
    "state_space_model",
    "inflation_target",
)


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return immutabledict({key: _frozen(item) for key, item in value.items()})
    if isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return value
    return tuple(value)


def _pairs(rule: Mapping[str, float]) -> str:
    return ", ".join(f"{name}: {value}" for name, value in rule.items())
