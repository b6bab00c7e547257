"""The ``shocks`` blocks: variances, covariances and correlations, turned into named parameters."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import Symbol
from tinbergen.models.model import correlation_name, stderr_name, subjects
from tinbergen.models.modfile.contents import Contents, Kind
from tinbergen.models.modfile.scanner import Statement
from tinbergen.models.modfile.syntax import ShockEntry, parse
from tinbergen.models.modfile.workspace import Entry, Known, Workspace

_SIZED = (Kind.SHOCK, Kind.VARIABLE, Kind.DETERMINISTIC)


def size_name(contents: Contents, symbols: Sequence[Symbol]) -> str:
    """The parameter for one standard deviation, or for the correlation of two."""
    names = [contents.require(symbol, *_SIZED) for symbol in symbols]
    if len(names) == 1:
        return stderr_name(names[0])
    if names[0] == names[1] or contents.kinds[names[0]] is not contents.kinds[names[1]]:
        fix = "Correlate two different shocks, or the measurement errors of two observables."
        raise TinbergenError(
            f"'{names[0]}' and '{names[1]}' have no correlation", fix, symbols[0].place
        )
    return correlation_name(*sorted(names, key=list(contents.kinds).index))


class ShockSizes:
    """The covariances that the blocks read so far add up to.

    Attributes:
        places: Where each parameter was last given.
        covariances: The correlations that were given as covariances.
        correlations: Those that were given as such, whatever later blocks did to the sizes.
    """

    def __init__(self, contents: Contents, workspace: Workspace) -> None:
        self._contents, self._workspace = contents, workspace
        self._deviations: dict[str, Known] = {}
        # What was given for each pair, and the factor that made it a covariance at that time.
        self._pairs: dict[str, tuple[Known, float]] = {}
        self._lopsided: dict[tuple[str, ...], Place | None] = {}
        self.places: dict[str, Place] = {}
        self.covariances: set[str] = set()
        self.correlations: dict[str, Known] = {}

    def read(self, block: Statement) -> None:
        """Take in one block. As in Dynare, its variances apply before its correlations."""
        if "overwrite" in block.head.options():
            for record in (self._deviations, self._pairs, self.covariances, self.correlations):
                record.clear()
        pairs: list[tuple[ShockEntry, Place]] = []
        current: tuple[Symbol, ...] = ()
        for fragment in block.entries:
            if fragment.word.lower() in ("periods", "values"):
                self._contents.skip(fragment)
                continue
            entry: ShockEntry = parse(fragment, "shock")
            if entry.value is None:
                current = entry.names
                self._contents.require(current[0], *_SIZED)
            elif len(entry.names) == 2:
                pairs.append((entry, fragment.place))
            elif entry.names or current:
                self._set_deviation(entry._replace(names=entry.names or current), fragment.place)
                current = ()
            else:
                fix = "Write 'var e; stderr 0.01;'."
                raise TinbergenError("this stderr belongs to no shock", fix, fragment.place)
        for entry, place in pairs:
            self._set_pair(entry, place)

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        """The covariance of these shocks or measurement errors so far."""
        deviations = [self._deviations.get(stderr_name(name), Known(0.0)).value for name in names]
        matrix = np.diag(np.square(deviations))
        for pair, (given, scale) in self._pairs.items():
            if set(subjects(pair)) <= set(names):
                i, j = map(names.index, subjects(pair))
                matrix[i, j] = matrix[j, i] = given.value * scale
        return matrix

    def set_matrix(self, names: Sequence[str], matrix: np.ndarray, place: Place) -> None:
        """Take in a whole covariance matrix. An element that it leaves as it was keeps its form.

        MATLAB code may fill it one element at a time, so symmetry is judged only at the end.
        """
        if not np.isfinite(matrix).all() or (matrix.diagonal() < 0).any():
            raise TinbergenError("the covariance matrix has a negative variance, or is not finite")
        changed = matrix != self.matrix(names)
        for i, j in np.argwhere(np.triu(changed | changed.T)).tolist():
            name = size_name(self._contents, [Symbol(names[k], 0, place) for k in sorted({i, j})])
            self.places[name] = place
            if i == j:
                self._deviations[name] = Known(math.sqrt(matrix[i, i]))
            elif name not in self._workspace.overrides:
                self._pairs[name] = Known(float(matrix[i, j])), 1.0
                self.covariances.add(name)
                self.correlations.pop(name, None)
        scale = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        is_symmetric = (np.abs(matrix - matrix.T) <= 1e-6 * scale).all()
        self._lopsided[tuple(names)] = None if is_symmetric else place

    def parameters(self) -> dict[str, Entry]:
        """A standard deviation for every shock, and whatever else was given or overridden."""
        for place in filter(None, self._lopsided.values()):
            fix = "Assign each covariance on both sides of the diagonal."
            raise TinbergenError("the covariance matrix is not symmetric", fix, place)
        shocks = self._contents.named(Kind.SHOCK)
        sizes: dict[str, Entry] = {stderr_name(shock): Known(0.0) for shock in shocks}
        sizes |= self._deviations
        for name, (given, scale) in self._pairs.items():
            # A later block that changes a variance leaves the covariance as it is.
            now = self._scale(name)
            if not now and given.value * scale and name not in self._workspace.overrides:
                cause = f"{' and '.join(subjects(name))} have a covariance, but one has no variance"
                sizes[name] = TinbergenError(
                    cause, "Set the covariance to zero.", self.places[name]
                )
                continue
            # Without a variance, only a correlation that never had one keeps its value.
            is_kept = name not in self.covariances and not scale
            factor = scale / now if now else float(is_kept)
            sizes[name] = given._replace(value=given.value * factor)
        overrides = self._workspace.overrides
        return sizes | {name: Known(value) for name, value in overrides.items() if subjects(name)}

    def held_in_estimation(
        self, entries: dict[str, Entry], estimated: Collection[str], is_simulated: bool
    ) -> list[str]:
        """Put in ``entries`` the correlations as an estimation sees them.

        Once Dynare estimates a size or a correlation of the shocks, or of the measurement errors,
        it builds their covariances anew from the correlations that were given as such. The others
        stay covariances. Those among them whose correlation must then move are returned.
        """
        kinds, held = self._contents.kinds, []
        moving = {kinds[subject] for name in estimated for subject in subjects(name)}
        for name, (given, scale) in self._pairs.items():
            if name in estimated or name in self._workspace.overrides:
                continue
            sizes = [stderr_name(subject) for subject in subjects(name)]
            now = math.prod(e.value for size in sizes if isinstance(e := entries.get(size), Known))
            if self.correlations.get(name, Known(0.0)).value and kinds[subjects(name)[0]] in moving:
                entries[name] = entries[name] if is_simulated else self.correlations[name]
            elif given.value * scale and now and any(size in estimated for size in sizes):
                entries[name] = given._replace(value=given.value * scale / now)
                held.append(name)
        return held

    def _value(self, entry: ShockEntry, place: Place) -> tuple[str, Known]:
        name = size_name(self._contents, entry.names)
        self.places[name] = place
        if name in self._workspace.overrides or entry.value is None:
            return name, Known(self._workspace.overrides[name])
        known = self._workspace.known(entry.value)
        if not math.isfinite(known.value) or (entry.kind == "variance" and known.value < 0):
            fix = "Check the parameters that it is computed from."
            raise TinbergenError(f"the {entry.kind} is {known.value:g}", fix, place)
        if entry.kind == "variance":
            return name, known._replace(value=math.sqrt(known.value))
        return name, known._replace(value=abs(known.value)) if entry.kind == "deviation" else known

    def _set_deviation(self, entry: ShockEntry, place: Place) -> None:
        name, self._deviations[name] = self._value(entry, place)

    def _set_pair(self, entry: ShockEntry, place: Place) -> None:
        name, known = self._value(entry, place)
        self.covariances.discard(name)
        if entry.kind == "covariance" and name not in self._workspace.overrides:
            self.covariances.add(name)
        else:
            self.correlations[name] = known
        self._pairs[name] = known, 1.0 if name in self.covariances else self._scale(name)

    def _scale(self, pair: str) -> float:
        overrides, zero = self._workspace.overrides, Known(0.0)
        names = map(stderr_name, subjects(pair))
        return math.prod(overrides.get(n, self._deviations.get(n, zero).value) for n in names)
