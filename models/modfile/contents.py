"""What a model file says, before any of it is turned into functions."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.base.expression import Expression, Symbol
from tinbergen.data.files.matlab.folder import Folder
from tinbergen.models.modfile import results
from tinbergen.models.modfile.options import Options
from tinbergen.models.modfile.syntax import Assignment, Equation
from tinbergen.models.modfile.text import Fragment
from tinbergen.models.modfile.workspace import Entry
from tinbergen.models.specs import Restriction
from tinbergen.models.steady_state import TOLERANCE


class Kind(Enum):
    """What a declared name is, in the words of messages."""

    VARIABLE = "variable"
    SHOCK = "shock"
    DETERMINISTIC = "deterministic exogenous variable"
    PARAMETER = "parameter"
    TREND = "trend"


class Trend(NamedTuple):
    """A trend's growth factor, or a variable's deflator. In logs they add and do not multiply."""

    expression: Expression
    in_logs: bool


@dataclass
class Contents:
    """The declarations and blocks of a file, and the values in force where it is calibrated.

    Attributes:
        folder: The files that MATLAB code may read.
        steady_file: The name in it of ``NAME_steadystate.m``, if there is one.
        values: Parameters and constants, and the starting guesses of variables and shocks.
        steady_block: The assignments of ``steady_state_model``; None if there is no such block.
        tolerance: The largest residual that they may leave; infinite under ``nocheck``.
        commands: The first use of each command, and of the ``model`` block's own line.
        blocks: The entries of those among them that are blocks.
        fixing: The command at which the calibration is taken.
        in_logs: Whether Dynare's ``loglinear`` is in force there.
        report_options: Those in force at the first ``stoch_simul`` or a command like it.
        estimation_options: Those in force at the first ``estimation``.
        data_options: Those of the ``data`` commands before it, and the date of ``set_time``.
        restrictions: The last ``irf_calibration`` and ``moment_calibration`` before it.
    """

    source: str
    folder: Folder
    steady_file: str | None = None
    kinds: dict[str, Kind] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    trends: dict[str, Trend] = field(default_factory=dict)
    locals: dict[str, Expression] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)
    steady_block: list[Assignment] | None = None
    tolerance: float = TOLERANCE
    values: dict[str, Entry] = field(default_factory=dict)
    observables: list[str] = field(default_factory=list)
    commands: dict[str, Fragment] = field(default_factory=dict)
    blocks: dict[str, tuple[Fragment, ...]] = field(default_factory=dict)
    fixing: Fragment | None = None
    in_logs: bool = False
    report_options: Options = field(default_factory=dict)
    estimation_options: Options = field(default_factory=dict)
    data_options: dict[str, Fragment] = field(default_factory=dict)
    restrictions: dict[str, list[Restriction]] = field(default_factory=dict)
    declarations: list[tuple[str, Place]] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    obstacles: list[TinbergenError] = field(default_factory=list)

    @property
    def has_results(self) -> bool:
        """Whether the calibration is handed over from a run of Dynare."""
        return results.KEPT_AS in self.folder.contents

    def named(self, *kinds: Kind) -> tuple[str, ...]:
        """The names of these kinds, in order of declaration."""
        return tuple(name for name, kind in self.kinds.items() if kind in kinds)

    def require(self, symbol: Symbol, *kinds: Kind) -> str:
        """The symbol's name, which must be of one of these kinds."""
        name, wanted = symbol.name, " or ".join(kind.value for kind in kinds[:2])
        if name not in self.kinds:
            fix = suggest(name, self.named(*kinds))
            raise TinbergenError(f"unknown {wanted} '{name}'", fix, symbol.place)
        if self.kinds[name] not in kinds:
            cause = f"'{name}' is a {self.kinds[name].value}, and a {wanted} is needed here"
            raise TinbergenError(cause, "Check how it is declared.", symbol.place)
        return name

    def skip(self, statement: Fragment) -> None:
        """List a statement as having no effect."""
        text, place = str(statement), statement.place
        where = f"line {place.line}" if place.source == self.source else str(place)
        self.skipped.append(f"{where}: {text if len(text) <= 80 else text[:77] + '...'}")
