"""Reading the chosen models of a folder: from the cache, or on all cores. None ends the call."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from fnmatch import fnmatchcase
from pathlib import Path

from tinbergen.base.errors import TinbergenError, held_back, silenced, suggest
from tinbergen.policy.testbed import cache
from tinbergen.policy.testbed.cores import on_all_cores
from tinbergen.policy.testbed.database import Listed
from tinbergen.policy.testbed.member import Member
from tinbergen.policy.testbed.reading import read_member


def select(listed: Sequence[Listed], patterns: str | Iterable[str] | None) -> list[Listed]:
    """Those that match a name or a pattern such as ``US_*``, and none that starts with ``!``."""
    texts = [patterns] if isinstance(patterns, str) else patterns or ()
    wanted, unwanted, names = set[str](), set[str](), [each.name for each in listed]
    for text in filter(None, map(str.strip, ",".join(texts).split(","))):
        pattern = text.removeprefix("!")
        matches = [name for name in names if fnmatchcase(name.lower(), pattern.lower())]
        if pattern in names:
            matches = [pattern]
        if not matches:
            raise TinbergenError(f"no model is called '{pattern}'", suggest(pattern, names))
        (wanted if text == pattern else unwanted).update(matches)
    if not (chosen := (wanted or set(names)) - unwanted):
        raise TinbergenError("every model is excluded", "Choose at least one.")
    return [each for each in listed if each.name in chosen]


def read_all(listed: Sequence[Listed]) -> dict[str, Member | str]:
    """Each model by name, or the reason why it cannot be used."""
    found, missing = {}, []
    for each in listed:
        entry = cache.entry_for(each)
        if entry and (kept := cache.restore(entry, each)):
            found[each.name] = kept
        else:
            missing.append((each, entry))

    missing.sort(key=lambda task: -_size(task[0].path))  # so that the cores finish together
    results = on_all_cores(_read, missing, "Reading and reducing the models", _killed)
    found |= {each.name: result for (each, _), result in zip(missing, results, strict=True)}
    if any(entry for _, entry in missing):
        cache.trim()
    return {each.name: found[each.name] for each in listed}


def _read(task: tuple[Listed, Path | None]) -> Member | str:
    listed, entry = task
    # The database's comments are never meant as declarations.
    comments = silenced(" is not a declaration") if listed.follows_database else nullcontext()
    with warnings.catch_warnings(action="ignore"), held_back() as caught, comments:
        try:
            member, files = read_member(listed)
        except TinbergenError as error:
            place = f"{error.place}: " if error.place and error.place.line else ""
            reason = _local(f"{place}{error.cause}. {error.fix}".rstrip(". "), listed)
            # Elsewhere, the cause may lie in a file that the key does not cover.
            if entry and listed.has_own_folder:
                cache.store(entry, listed, reason, ())
            return reason
        except Exception as error:
            return f"tinbergen failed on it ({type(error).__name__}: {error})"

    said = dict.fromkeys(_local(text, listed) for text in caught)
    member = member._replace(remarks=(*member.remarks, *said))
    if entry:
        cache.store(entry, listed, member, files)
    return member


def _killed(_: object) -> str:
    return "the process that read it was killed, perhaps for want of memory"


def _local(text: str, listed: Listed) -> str:
    """Without the folder, since what is kept serves every copy of the model."""
    return text.replace(str(listed.path.with_name("_"))[:-1], "")


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
