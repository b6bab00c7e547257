"""The layout and the conventions of the Macroeconomic Model Data Base.

Each model is ``models/NAME/NAME.mod``, described in ``NAME.json``. Its rule has a parameter for
each of the ``REGRESSORS``, which it loads from a file. Each rule is ``rules/NAME/NAME.json``.
"""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.models.declarations import read_rule
from tinbergen.models.equations import Dated
from tinbergen.policy.testbed.terms import REGRESSORS, Responses

VARIABLES = ("interest", "inflationq", "inflation", "outputgap", "output")
"""Its names for the common ``TERMS``. What it calls inflation is the mean over four quarters."""

POLICY_SHOCK = "interest_"
RULE_FILE = "policy_param.mat"

_STEMS = {"rate": "cofintint", "inflation": "cofintinf", "gap": "cofintout", "output": "cofintoutp"}
_NAME = re.compile(r"(?P<economy>[A-Z][A-Z0-9]*)_(?P<family>[A-Z]+\d{0,2}).*")
_NOT_MODELS = ("node_modules", "__MACOSX")


def _parameter(dated: Dated) -> str:
    if not dated.shift:
        return _STEMS[dated.name] + "0" * (dated.name == "inflation")
    return f"{_STEMS[dated.name]}{'b' if dated.shift < 0 else 'f'}{abs(dated.shift)}"


PARAMETERS = tuple(map(_parameter, REGRESSORS))


def rule_file(rule: Responses) -> dict[str, float]:
    """What ``RULE_FILE`` holds: the rule, and the scale of its shock by year and by quarter."""
    return {**dict(zip(PARAMETERS, rule.tolist(), strict=True)), "std_r_": 1.0, "std_r_quart": 0.25}


class Listed(NamedTuple):
    """A model file. One that does not follow the data base must declare the common terms."""

    name: str
    path: Path
    follows_database: bool

    @property
    def family(self) -> str:
        """The authors' initials and the year, as VI16 in ``EA_VI16gk``; or else the name."""
        match = _NAME.fullmatch(self.path.stem)
        return match["family"] if match else self.name

    @property
    def economy(self) -> str:
        """The prefix of the name. The data base gives its calibrated models NK."""
        match = _NAME.fullmatch(self.path.stem)
        return match["economy"] if match else "other"

    @property
    def has_own_folder(self) -> bool:
        """Whether all that lies beside it belongs to it."""
        return self.follows_database and self.path.parent.name == self.path.stem


class Description(NamedTuple):
    """What a model's json says that matters here."""

    source: str = ""
    no_variances: str = ""
    impulse: float = 1.0

    @classmethod
    def of(cls, model: Listed) -> "Description":
        """A model need not have one."""
        path = model.path.with_suffix(".json")
        if not (model.follows_database and path.exists()):
            return cls()
        content = _read_json(path)
        about, capabilities = (_section(content, key) for key in ("description", "capabilities"))
        no_variances = ""
        if content.get("al"):
            no_variances = "it is meant for adaptive learning, not rational expectations"
        elif not capabilities.get("unconditional_variances", True):
            no_variances = "the data base says that it has no unconditional variances"
        # Such a model's variables are fractions, and its rule multiplies the shock by 100.
        impulse = 0.01 if content.get("variabledim") == 2 else 1.0
        return cls(str(about.get("ac_ref") or ""), no_variances, impulse)


def list_models(path: Path) -> list[Listed]:
    """The models at or below ``path``. Other files in a model's own folder are not models."""
    if not path.exists():
        fix = "Give a copy of the Macroeconomic Model Data Base, or a folder of .mod files."
        raise TinbergenError(f"there is no folder '{path}'", fix)
    files = [path] if path.is_file() else list(_model_files(path.resolve()))
    if not files:
        fix = "Give a copy of the Macroeconomic Model Data Base, or a folder of .mod files."
        raise TinbergenError(f"there is no .mod file in '{path}' or below it", fix)

    counts, listed = Counter(file.stem for file in files), []
    for file in files:
        name = file.stem
        if counts[name] > 1:
            name = file.relative_to(path.resolve()).with_suffix("").as_posix()
        listed.append(Listed(name, file, _follows_database(file)))
    return sorted(listed)


def _model_files(root: Path) -> Iterator[Path]:
    seen = set()
    for name, folders, files in os.walk(root, followlinks=True):
        folder = Path(name)
        own = folder / f"{folder.name}.mod"
        is_described = folder.parent.name == "models" and own.with_suffix(".json").name in files
        if folder.resolve() in seen:  # through a link
            folders.clear()
        elif is_described or (own.name in files and _follows_database(own)):
            folders.clear()
            yield own
        else:
            folders[:] = sorted(each for each in folders if _is_visible(each))
            paths = (folder / each for each in files if _is_visible(each))
            yield from (path for path in paths if path.suffix.lower() == ".mod")
        seen.add(folder.resolve())


def _is_visible(name: str) -> bool:
    return not name.startswith(".") and name not in _NOT_MODELS


def _follows_database(file: Path) -> bool:
    try:
        return file.is_file() and PARAMETERS[0].encode() in file.read_bytes()
    except OSError:  # the reader will say why
        return False


def list_rules(models: list[Listed]) -> dict[str, Path]:
    """The rules that lie beside the folder of these models."""
    homes = {model.path.resolve().parent.parent.parent for model in models if model.has_own_folder}
    files = (file for home in sorted(homes) for file in sorted(home.glob("rules/*/*.json")))
    return {file.stem: file for file in files if file.stem == file.parent.name}


def read_rule_file(path: Path) -> Responses:
    """Its coefficients are arithmetic in strings. The last two only scale the policy shock."""
    place, texts = Place(str(path)), _read_json(path).get("coefficients")
    if not (isinstance(texts, list) and len(texts) == len(PARAMETERS) + 2):
        cause = f"the rule does not have {len(PARAMETERS) + 2} coefficients"
        raise TinbergenError(cause, "Restore the file.", place)
    pairs = zip(PARAMETERS, texts, strict=False)
    return np.array([read_rule(None, f"{name}: {text}", place)[name] for name, text in pairs])


def _read_json(path: Path) -> Mapping[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        cause = f"{path.name} cannot be read: {error}"
        raise TinbergenError(cause, "Restore the file.") from None
    if not isinstance(content, dict):
        raise TinbergenError(f"{path.name} describes nothing", "Restore the file.")
    return content


def _section(content: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    section = content.get(key)
    return section if isinstance(section, dict) else {}
