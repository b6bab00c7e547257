"""The options that mean the same in every command.

Help is shown as it is written, line breaks included. So an option's entry in a docstring takes
one line, and a longer text goes into ``Parameter(help=...)``.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.cli.tables import spare

if TYPE_CHECKING:
    from tinbergen.base.expression import Symbol
    from tinbergen.data.observations import Observations
    from tinbergen.inference.runs.store import Run
    from tinbergen.inference.settings import Request
    from tinbergen.models.model import Model
    from tinbergen.models.targets.dsge_var import DsgeVar
    from tinbergen.models.treatment import Options

ModelName = Annotated[str, Parameter(help="A catalog name or the path of a .mod file.")]
ModelOrRun = Annotated[str, Parameter(help="A catalog name, a .mod file or a saved run.")]
Json = Annotated[bool, Parameter(name="--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int, Parameter(help="The seed of all random numbers.")]
Device = Annotated[
    Literal["cpu", "gpu"] | None, Parameter(help="Where to compute; by default JAX's choice.")
]
SchedulerAddress = Annotated[
    str | None, Parameter(help="The address of a Dask scheduler that shares out the work.")
]


@Parameter(name="*", group=Group("Model"), show_default=False)
@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """Changes to the model as it is read.

    Attributes:
        set: A value, as NAME=VALUE or 'stderr e_g=0.5'. Repeatable.
        prior: A prior, as 'sigma=normal(1.5, 0.375)', or NAME=fixed. Repeatable.
        define: A macro variable, as MACRO=VALUE. Repeatable.
        declare: A declaration as it would stand after //%, such as 'instrument = r'. Repeatable.
        results: A NAME_results.mat of Dynare's, to take the calibration and steady state from.
        inflation_target: In per cent a year. By default policy aims at the steady state.
    """

    set: tuple[str, ...] = ()
    prior: tuple[str, ...] = ()
    define: Annotated[tuple[str, ...], Parameter(name=["--define", "-D"])] = ()
    declare: tuple[str, ...] = ()
    results: str | None = None
    inflation_target: str | None = None

    @property
    def declarations(self) -> tuple[str, ...]:
        """Those of ``--declare``, and of the options that stand for one."""
        target = self.inflation_target
        return self.declare if target is None else (*self.declare, f"inflation_target = {target}")

    def load(self, name: str) -> Model:
        """Read the model with these changes."""
        from tinbergen.models.load import load_model

        values = {k: read_number(v, "--set") for k, v in read_pairs(self.set, "--set").items()}
        defines = (text if "=" in text else f"{text}=1" for text in self.define)
        model = load_model(
            name,
            set=values,
            priors=read_pairs(self.prior, "--prior"),
            defines=read_pairs(defines, "-D"),
            declare=self.declarations,
            results=self.results,
        )
        spare(model.source.files if model.source else ())
        return model

    def model_or_run(self, name: str) -> Model | Run:
        """A saved run if ``name`` is one, and otherwise the model with these changes."""
        return self.load_run(name) if is_run(name) else self.load(name)

    def load_run(self, path: str) -> Run:
        """A saved run. Its model may gain declarations, but cannot otherwise change."""
        from tinbergen.inference.runs.store import load_run, run_model, with_model
        from tinbergen.models.declarations import declared

        if self.set or self.prior or self.define or self.results:
            cause = f"--set, --prior, --results and -D cannot change the saved run {path}"
            raise TinbergenError(cause, "Estimate the model again with them.")
        run = load_run(path)
        further = self.declarations
        return with_model(run, declared(run_model(run), further)) if further else run


@Parameter(name="*", group=Group("Data"), show_default=False)
@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """Where the observables come from.

    Attributes:
        data: A data file. Repeatable. By default the bundled US series.
        observe: An observable, as 'obs_pi=400*dlog(CPIAUCSL)'. Repeatable.
        sample: The scored periods, as 1983Q3:2004Q1.
        presample: The periods before them that are filtered but not scored.
        start: The first date of a file that has no dates.
        sheet: The sheet of a workbook, by name or number.
        durations: The column, or FILE:COLUMN, of expected periods at the lower bound; 0 off it.
    """

    data: tuple[Path, ...] = ()
    observe: tuple[str, ...] = ()
    sample: str | None = None
    presample: int | None = None
    start: str | None = None
    sheet: str | None = None
    durations: str | None = None

    def unless_the_runs(self, source: Model | Run) -> Observations | None:
        """These data; or None, which stands for a run's own, if no option asks for others.

        For a run they are built as its own were, wherever the options are silent.
        """
        from tinbergen.inference.newer import read_newer
        from tinbergen.inference.runs.store import Run

        if not isinstance(source, Run):
            return self.load(source)
        if self == DEFAULT_DATA:
            return None
        given = asdict(self)
        given["observe"] = read_pairs(self.observe, "--observe")
        return read_newer(source, list(given.pop("data")) or None, **given)

    def load(self, model: Model | DsgeVar) -> Observations:
        """The observables of a ``Model`` or a ``DsgeVar``."""
        from tinbergen.models.observe import load_data

        return load_data(
            model,
            list(self.data) or None,
            observe=read_pairs(self.observe, "--observe") or None,
            sample=self.sample,
            presample=self.presample,
            start=self.start,
            sheet=self.sheet,
            durations=self.durations,
        )


@Parameter(name="*", group=Group("Unusual periods"), show_default=False)
@dataclass(frozen=True, kw_only=True)
class TreatmentOptions:
    """What the likelihood does about the lower bound, the pandemic and other periods.

    Attributes:
        lower_bound: The instrument's level: a number, an expression, or none. Or a rate, as 0.125%.
        pandemic: Scale the shocks from 2020 on, and estimate the scales.
        pandemic_scales: Fix them instead, as S0,S1,S2,DECAY.
        exclude: Periods to leave out, as 2020Q2:2020Q4. Repeatable.
    """

    lower_bound: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    pandemic: bool = False
    pandemic_scales: str | None = None
    exclude: tuple[str, ...] = ()

    @property
    def options(self) -> Options:
        """As ``estimate`` takes them."""
        from tinbergen.models.treatment import Options

        is_none = (self.lower_bound or "").lower() in ("none", "-inf")
        scales = self.pandemic_scales and read_numbers(self.pandemic_scales, "--pandemic-scales")
        return Options(
            lower_bound=False if is_none else self.lower_bound,
            pandemic=scales or self.pandemic,
            exclude=self.exclude or None,
        )


@Parameter(name="*", group=Group("Sampling"), show_default=False)
@dataclass(frozen=True, kw_only=True)
class SamplingOptions:
    """The length and number of the chains.

    Attributes:
        draws: Draws kept from each chain. By default 1000, and more if the chains need them.
        warmup: Draws of each chain that tune the sampler and are discarded. By default 240.
        chains: By default 4, or 64 shorter ones on a GPU.
    """

    draws: int | None = None
    warmup: int | None = None
    chains: int | None = None

    def request(self, method: str, seed: int) -> Request:
        """An estimation with these chains."""
        from tinbergen.inference.settings import Request

        return Request(method, self.draws, self.warmup, self.chains, seed=seed)


NO_CHANGES = ModelOptions()
DEFAULT_DATA = DataOptions()
UNTREATED = TreatmentOptions()
DEFAULT_SAMPLING = SamplingOptions()


def is_run(path: str) -> bool:
    """Whether ``path`` names a saved run, by its ending or by HDF5's first bytes."""
    file = Path(path).expanduser()
    if file.suffix == ".nc":
        return True
    try:
        with file.open("rb") as opened:
            return opened.read(4) == b"\x89HDF"
    except OSError:
        return False


def use_device(device: str | None) -> None:
    """Act on ``--device``."""
    from tinbergen.numerics.runtime import select_device

    try:
        if device:
            select_device(device)
    except ValueError as error:
        fix = "For an NVIDIA GPU, install tinbergen with its 'cuda' extra."
        raise TinbergenError(str(error), fix, Place("--device")) from None


def read_pairs(texts: Iterable[str], option: str) -> dict[str, str]:
    """Split each ``NAME=VALUE`` at its first equals sign."""
    pairs = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise TinbergenError(f"cannot read '{text}'", "Write NAME=VALUE.", Place(option))
        pairs[name] = value
    return pairs


def read_number(text: str, option: str) -> float:
    """A number, or arithmetic on numbers such as ``1/3``; ``inf`` too."""
    import numpy as np

    from tinbergen.base.expression import evaluate, function_table, parse_expression

    def constant(symbol: Symbol) -> float:
        if symbol.name.lower() not in ("inf", "infinity"):
            raise TinbergenError(f"'{text}' is not a number", "Give a number.", Place(option))
        return math.inf

    with np.errstate(all="ignore"):
        expression = parse_expression(text, Place(option, text=text))
        return float(evaluate(expression, constant, function_table(np)))


def read_numbers(text: str, option: str) -> list[float]:
    """Numbers with commas between them."""
    return [read_number(part, option) for part in text.split(",")]
