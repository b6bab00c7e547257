"""A small drawing for each parameter of a run: its densities, its trace and its ranks.

The page draws these itself. They then wrap to any screen, and a hundred of them cost next to
nothing, where Matplotlib's axes take seconds.
"""

from collections.abc import Callable, Iterable

import numpy as np
from matplotlib.ticker import MaxNLocator

from tinbergen.dashboard.blocks import Shape, Thumbnail, Thumbnails
from tinbergen.inference.runs.store import Run
from tinbergen.models.model import Model
from tinbergen.plot import chains as shown
from tinbergen.plot.chains import MOST_CHAINS, RANK_BINS, RANK_SPACING, Chains
from tinbergen.plot.labels import Labels

Range = tuple[float, float]

_SIDE = 500  # of a drawing, in the template's units
_MOST_STROKES = 200  # of a chain's trace: about one for each pixel


def densities(run: Run, model: Model | None) -> Thumbnails:
    """Each parameter's posterior, shaded, and its prior, dashed."""

    def draw(name: str, title: str, chains: Chains) -> Thumbnail:
        posterior, prior = shown.posterior_and_prior(run, name, chains)
        x, y = np.hstack([posterior, prior or posterior])
        if not len(x):  # the chains never moved
            return Thumbnail(title, [])
        across, up = (x.min(), x.max()), (0, 1.05 * y.max())
        outline = np.pad(posterior.x, 1, "edge"), np.pad(posterior.y, 1)
        shapes = [Shape("posterior", _points(*outline, across, up))]
        if prior is not None:
            shapes.append(Shape("prior", _points(*prior, across, up)))
        return Thumbnail(title, shapes, _ticks(across))

    note = "Where the two agree, the data said little about that parameter."
    key = {"posterior": "Posterior", "prior": "Prior"}
    return Thumbnails("Prior against posterior", note, key, _each(run, model, draw))


def traces(run: Run, model: Model | None) -> Thumbnails:
    """Each parameter's draws in order."""

    def draw(_: str, title: str, chains: Chains) -> Thumbnail:
        across, up = (0, chains.shape[1]), shown.trace_range(chains)
        shapes = []
        for index, chain in enumerate(chains[:MOST_CHAINS]):
            at = _extremes(chain)
            shapes.append(Shape(f"trace chain-{index}", _points(at, chain[at], across, up)))
        return Thumbnail(title, shapes, _ticks(across), _ticks(up))

    note = (
        "By draw, after the warm-up. The chains should cover the same range, and none should drift "
        "or stick."
    )
    return Thumbnails("Trace", note, _chain_key(run), _each(run, model, draw))


def ranks(run: Run, model: Model | None) -> Thumbnails:
    """A histogram for each chain, one under another."""

    def draw(_: str, title: str, chains: Chains) -> Thumbnail:
        histograms = shown.rank_histograms(chains)
        bases = -RANK_SPACING * np.arange(len(histograms))
        across, up = (0, RANK_BINS), (bases[-1], max(RANK_SPACING, histograms[0].max()))
        edges, shapes = np.arange(RANK_BINS + 1).repeat(2), []
        for index, (base, heights) in enumerate(zip(bases, histograms, strict=True)):
            steps = base + np.pad(heights.repeat(2), 1)
            shapes.append(Shape(f"bins chain-{index}", _points(edges, steps, across, up)))
            shapes.append(Shape("even", _points(across, [base + 1] * 2, across, up)))
        return Thumbnail(title, shapes)

    note = "By rank among all draws, lowest first. Each histogram should stay near its line."
    return Thumbnails("Ranks", note, _chain_key(run), _each(run, model, draw))


def _each(
    run: Run, model: Model | None, draw: Callable[[str, str, Chains], Thumbnail]
) -> list[Thumbnail]:
    title = Labels(None, model).coefficient
    return [draw(name, title(name), chains) for name, chains in shown.chains_of(run).items()]


def _chain_key(run: Run) -> dict[str, str]:
    count = min(run["posterior"].sizes["chain"], MOST_CHAINS)
    return {f"chain-{index}": f"Chain {index + 1}" for index in range(count)}


def _extremes(chain: np.ndarray) -> np.ndarray:
    """Where each short stretch is least and largest. A line through those looks like the whole."""
    length = -(-len(chain) // _MOST_STROKES)
    stretches = np.pad(chain, (0, -len(chain) % length), "edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    return np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))


def _share(values: Iterable[float], within: Range) -> np.ndarray:
    low, high = within
    return (np.asarray(values) - low) / (high - low or 1)


def _points(x: Iterable[float], y: Iterable[float], across: Range, up: Range) -> str:
    """As SVG's ``points``, which count from the top left. The frame hides what lies beyond it."""
    shares = np.column_stack([_share(x, across), 1 - _share(y, up)]).clip(-1, 2)
    return " ".join(map(str, (_SIDE * shares).round().astype(int).ravel().tolist()))


def _ticks(within: Range) -> dict[str, float]:
    """A few round numbers, each with how far along the range it lies, in per cent."""
    values = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(*within))
    values[np.abs(values) < 1e-9 * np.ptp(values)] = 0
    places = 100 * _share(values, within)
    return {
        f"{value:.10g}".replace("-", "\N{MINUS SIGN}"): round(place, 1)
        for value, place in zip(values, places.tolist(), strict=True)
        if 0 <= place <= 100
    }
