"""The options of ``stoch_simul`` that change the variances and responses which it reports."""

import math
import re

from tinbergen.base.errors import TinbergenError
from tinbergen.models.modfile.options import Options, is_on
from tinbergen.models.modfile.syntax import parse
from tinbergen.models.modfile.workspace import Workspace
from tinbergen.models.specs import ReportSpec

_BUSINESS_CYCLES = (6.0, 32.0)
_MOST_FREQUENCIES = 100_000


def read_report(options: Options, workspace: Workspace) -> ReportSpec:
    """As in Dynare, a band-pass filter takes the place of a Hodrick-Prescott filter."""

    def positive(name: str, most: float = math.inf) -> float:
        value = workspace.known(parse(options[name], "expression")).value
        if not 0 < value < most:
            fix = "Give a positive number" + (f" below {most:,}." if most < math.inf else ".")
            raise TinbergenError(f"{name} cannot be {value:g}", fix, options[name].place)
        return value

    spec = ReportSpec(relative_irf=is_on(options, "relative_irf"))
    if is_on(options, "bandpass_filter"):
        spec = spec._replace(passband=_passband(options))
    elif is_on(options, "hp_filter"):
        spec = spec._replace(hp_filter=positive("hp_filter"))
    for name in ("hp_ngrid", "filtered_theoretical_moments_grid"):
        if name in options:
            spec = spec._replace(frequencies=math.ceil(positive(name, _MOST_FREQUENCIES)))
    return spec


def _passband(options: Options) -> tuple[float, float]:
    if "passband" not in options:
        return _BUSINESS_CYCLES
    given = options["passband"]
    match = re.fullmatch(r"\[ ?(\d+(?:\.\d*)?)[ ,]+(\d+(?:\.\d*)?) ?\]", str(given))
    if not match or not float(match[1]) < float(match[2]):
        fix = "Give the shortest and the longest cycle, as in bandpass_filter=[6 32]."
        raise TinbergenError(f"cannot use the band {given}", fix, given.place)
    return float(match[1]), float(match[2])
