"""The recommended rule of saved studies, and the CPU time that it takes.

``python -m benchmarks.recommendation FOLDER...``, with a folder from ``tinbergen study`` for each
seed. The first folder's times include compiling.
"""

import sys
import time
import warnings
from pathlib import Path

import tinbergen as tb
from tinbergen.inference.runs.store import run_seed
from tinbergen.policy.recommendation.recommend import first_look, recommend
from tinbergen.policy.rules.suite import Options, gather
from tinbergen.views.recommendation import precision_sentence, three_sentences


def measure(folder: Path) -> None:
    runs = [tb.load_run(folder / name) for name in ("model.nc", "dsgevar.nc")]
    suite, options = gather(runs), Options(scenario="all", seed=run_seed(runs[0]))
    began = time.process_time()
    ranking = first_look(suite, None, options)
    ranked = time.process_time()
    result = recommend(suite, None, options, ranking)
    print(f"{folder}: ranking {ranked - began:.1f} s, choice {time.process_time() - ranked:.1f} s")
    print(*three_sentences(result), precision_sentence(result), sep="\n")


if __name__ == "__main__":
    tb.configure()
    warnings.simplefilter("ignore", tb.TinbergenWarning)
    for name in sys.argv[1:]:
        measure(Path(name))
