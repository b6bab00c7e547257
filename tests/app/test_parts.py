"""An analysis in the background is told of as if it had run in its turn."""

from threading import Event

import pytest

import tinbergen as tb
from tinbergen.base.errors import silenced, warn
from tinbergen.parts import Parts, in_background

PATIENCE = 60  # seconds, so that a fault ends the test


def test_warnings_and_refusals_stay_with_their_part(recwarn):
    meanwhile, has_warned = Event(), Event()

    def behind():
        meanwhile.wait(PATIENCE)
        warn("from behind")
        has_warned.set()
        raise tb.TinbergenError("it cannot be done", "Give up.")

    def ahead():
        with silenced("behind"):
            meanwhile.set()
            has_warned.wait(PATIENCE)
            warn("from ahead")
        return 1

    parts = Parts([])
    with in_background() as background:
        refused, found = background.begin(behind), background.begin(lambda: 2)
        results = [
            parts.attempt(*each) for each in zip("abc", (ahead, refused, found), strict=True)
        ]
    assert results == [1, None, 2]
    assert parts.remarks == {"a": ["from ahead"], "b": ["from behind"], "c": []}
    assert parts.omitted == {"b": "it cannot be done. Give up"}
    assert [str(each.message) for each in recwarn] == ["from ahead", "from behind"]


def test_an_interruption_waits_for_nothing():
    released, finished = Event(), []

    def interrupted():
        with in_background() as background:
            background.begin(lambda: finished.append(released.wait(PATIENCE)))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert not finished
    released.set()
