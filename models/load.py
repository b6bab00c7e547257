"""Reading a model from a Dynare .mod file, from the catalog, or from a saved run's record."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError, suggest, warn
from tinbergen.data.files.matlab.folder import mat_content
from tinbergen.data.frequency import Frequency
from tinbergen.models.declarations import declaration_texts, declared
from tinbergen.models.model import Model, ModelText
from tinbergen.models.modfile.assemble import assemble
from tinbergen.models.modfile.macro import expand_macros
from tinbergen.models.modfile.results import KEPT_AS, extract
from tinbergen.models.modfile.text import Listing, read_lines, split_lines
from tinbergen.models.observe import datafile_frequency
from tinbergen.models.priors import Prior
from tinbergen.models.specs import PolicySpec

_CATALOG = Path(__file__).with_name("catalog")


def load_model(
    name_or_path: str | PathLike[str],
    *,
    set: Mapping[str, float] | None = None,
    priors: Mapping[str, str | Prior] | None = None,
    defines: Mapping[str, object] | None = None,
    declare: str | Iterable[str] | None = None,
    policy: PolicySpec | None = None,
    results: str | PathLike[str] | None = None,
) -> Model:
    """Read a Dynare .mod file. Nothing in it is executed.

    Args:
        name_or_path: A file, or the name of a catalog model such as ``"nk_capital"``.
        set: Values that replace the file's, as if its assignments had been edited: what is
            computed from them follows, and so do starting values. Shock sizes are called
            ``"stderr e"`` and ``"corr a, b"``.
        priors: Priors that replace or add to the file's, such as ``{"rho": "beta(0.5, 0.2)"}``.
            ``"fixed"`` takes a parameter out of the estimation.
        defines: Macro variables, as with Dynare's ``-D``.
        declare: Further declarations, each written as it would stand after ``//%``.
        policy: Further policy declarations, which apply last.
        results: The ``NAME_results.mat`` of a run of Dynare, whose parameters, steady state and
            shock covariance replace the file's. It serves where MATLAB code cannot be followed.

    Example:
        >>> model = tb.load_model("three_equation", set={"phi_pi": 2}, priors={"nu": "fixed"})
        >>> float(model.parameters["phi_pi"]), "nu" in model.priors
        (2.0, False)
    """
    path = _find(name_or_path)
    run = None if results is None else Path(results).expanduser()
    values = {name: _number(name, value) for name, value in (set or {}).items()}
    source = ModelText(
        text="",
        values=immutabledict(values),
        priors=immutabledict({name: str(prior) for name, prior in (priors or {}).items()}),
        declarations=declaration_texts(declare) + declaration_texts(policy),
        files=(run,) if run else (),
        side_files=immutabledict({KEPT_AS: extract(run)} if run else {}),
    )
    if run and values:
        warn("with a results file, what is computed from a value that is set does not follow it")
    return _read(path, source, defines or {})


def read_model(path: Path, *, supplied: Mapping[str, Mapping[str, float]]) -> Model:
    """Read a file whose MATLAB code loads .mat files that do not exist, with their variables."""
    side_files = {name: mat_content(values) for name, values in supplied.items()}
    # The Macroeconomic Model Data Base loads its rule from the folder above.
    side_files |= {f"../{name}": content for name, content in side_files.items()}
    return _read(_find(path), ModelText("", side_files=immutabledict(side_files)), {})


def _read(path: Path, source: ModelText, defines: Mapping[str, object]) -> Model:
    lines, included = expand_macros(path, defines)
    listing = Listing(lines or [Place(str(path), 1)])
    source = replace(source, text=listing.text, files=(path, *included, *source.files))
    model = assemble(listing, source, path.stem, path)
    if path.parent == _CATALOG:
        model = _with_paper_sample(model)
    return _with_frequency_of_datafile(declared(model, source.declarations))


def model_from_source(source: ModelText, name: str) -> Model:
    """Read a model again from its record, with none of the user's files."""
    model = assemble(Listing(split_lines(source.text, name)), source, name, None)
    if _is_from_catalog(source.text, name):
        model = _with_paper_sample(model)
    return declared(model, source.declarations)


def _with_frequency_of_datafile(model: Model) -> Model:
    """It becomes a declaration, which a saved run keeps when the file is no longer there."""
    if model.data_spec.frequency is not None:
        return model
    frequency = datafile_frequency(model)
    if frequency in (None, Frequency.QUARTERLY):
        return model
    return declared(model, f"frequency = {frequency}")


def _with_paper_sample(model: Model) -> Model:
    """A catalog file's sample is its paper's, and says nothing about anyone else's data."""
    spec = model.data_spec
    spec = replace(spec, paper_sample=spec.sample, paper_presample=spec.presample)
    return replace(model, data_spec=replace(spec, sample=None, presample=None))


def _is_from_catalog(text: str, name: str) -> bool:
    """Whether a record holds only lines of the catalog's file; its macros may have dropped some."""
    if name not in catalog_names():
        return False
    original = {line.text for line in read_lines(_CATALOG / f"{name}.mod")}
    return original.issuperset(text.split("\n"))


def catalog_names() -> tuple[str, ...]:
    """The models that come with the package."""
    return tuple(sorted(path.stem for path in _CATALOG.glob("*.mod")))


def _find(name_or_path: str | PathLike[str]) -> Path:
    if not isinstance(name_or_path, str | PathLike):
        cause = f"a model is named by a file or a catalog name, not a {type(name_or_path).__name__}"
        raise TinbergenError(cause, suggest("", catalog_names()))
    if name_or_path in catalog_names():
        return _CATALOG / f"{name_or_path}.mod"
    path = Path(name_or_path).expanduser()
    try:
        for candidate in (path, Path(f"{path}.mod")):
            if candidate.is_file():
                return candidate
        nearby = sorted(str(other) for other in path.parent.glob("*.mod"))
    except (OSError, ValueError):
        nearby = []
    if "\n" in str(path):
        raise TinbergenError("this is a model's text, not its name", "Save it as a .mod file.")
    cause = f"there is no model file or catalog model '{name_or_path}'"
    raise TinbergenError(cause, suggest(str(name_or_path), [*catalog_names(), *nearby]))


def _number(name: str, value: float) -> float:
    try:
        if not math.isnan(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise TinbergenError(f"the value {value!r} for '{name}' is not a number", "Give one number.")
