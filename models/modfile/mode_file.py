"""The option ``mode_file``: starting values from a MAT file that Dynare saved."""

from collections.abc import Sequence

import numpy as np

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.base.limits import Limit
from tinbergen.data.files.matlab.folder import Folder, mat_content, mat_values
from tinbergen.data.files.matlab.values import Cell
from tinbergen.models.model import subjects
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.options import is_on, unquoted
from tinbergen.models.modfile.reader import Reader

_WAY_OUT = "Remove mode_file, to start from the values in estimated_params."


def read_mode(reader: Reader) -> dict[str, float]:
    """The values that the file holds of the estimated parameters.

    If it cannot be found, a warning says so. If it cannot be used, nor can the likelihood.
    """
    contents, estimated = reader.contents, list(reader.estimated.lines)
    options = contents.estimation_options
    if not (is_on(options, "mode_file") and estimated):
        return {}
    name, place = unquoted(options["mode_file"]), options["mode_file"].place
    name = name.replace("\\", "/").removesuffix(".mat") + ".mat"
    try:
        if (stored := _stored(contents.folder, name)) is None:
            cause = f"there is no mode_file '{name}'"
            warn(f"{cause}, so the starts are those of estimated_params", place)
            return {}
        mode = _by_name(*stored, _in_dynare_order(estimated, contents))
    except TinbergenError as error:
        cause = f"the mode_file '{name}' cannot be used: {error.cause}"
        contents.obstacles.append(TinbergenError(cause, _WAY_OUT, place))
        return {}
    if lacking := [parameter for parameter in estimated if parameter not in mode]:
        cause = f"the mode_file '{name}' has no value for {', '.join(lacking)}"
        if not mode or str(options.get("mode_compute")) == "0":
            contents.obstacles.append(TinbergenError(cause, _WAY_OUT, place))
        else:
            warn(f"{cause}, which start as in estimated_params", place)
    return mode


def _in_dynare_order(estimated: Sequence[str], contents: Contents) -> list[str]:
    """Sizes, then correlations, each of shocks and then of measurement errors; then the rest."""

    def group(name: str) -> tuple[bool, int, bool]:
        about = subjects(name)
        return not about, len(about), any(contents.kinds[each] is Kind.VARIABLE for each in about)

    return sorted(estimated, key=group)


def _stored(folder: Folder, name: str) -> tuple[list[float], list[str]] | None:
    """The file's values and any names. Only these are kept for a saved run, not its Hessian."""
    content = folder.contents.get(name)
    if content is None:
        try:
            if folder.root is None or not (path := folder.root / name).is_file():
                return None
            Limit.BYTES.enforce(path.stat().st_size)
            content = path.read_bytes()
        except OSError as error:
            raise TinbergenError(f"it cannot be read ({error.strerror})") from None
        folder.paths.append(path)
    stored = mat_values(content, name, ["xparam1", "parameter_names"])
    values, names = stored.get("xparam1"), stored.get("parameter_names", [])
    if not isinstance(values, np.ndarray | float) or not np.isfinite(values).all():
        raise TinbergenError("it has no column xparam1 of finite numbers")
    labels = list(names.items.flat) if isinstance(names, Cell) else [names] * isinstance(names, str)
    if not all(isinstance(label, str) for label in labels):
        raise TinbergenError("its parameter_names are not texts")
    kept = {"xparam1": values} | ({"parameter_names": np.array(labels, object)} if labels else {})
    folder.contents.setdefault(name, mat_content(kept))
    return np.ravel(values).real.tolist(), labels


def _by_name(
    values: Sequence[float], labels: Sequence[str], estimated: Sequence[str]
) -> dict[str, float]:
    labels = labels or estimated
    if len(labels) != len(values):
        raise TinbergenError(f"it has {len(values)} values for {len(labels)} parameters")
    found = dict(zip(map(_key, labels), values, strict=True))
    return {name: found[_key(name)] for name in estimated if _key(name) in found}


def _key(label: str) -> frozenset[str]:
    """In the file a size bears the bare name of its shock, and a pair may come in either order."""
    return frozenset(subjects(label) or [label.strip()])
