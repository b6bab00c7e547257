"""The names, arguments and flags of the last release still work. New ones may join them."""

import pytest

from interface import record

NAMES = record.stored("names")
FLAGS = record.stored("flags")
BY_POSITION = ("positional-only", "positional or keyword")

# What these functions' ``**options`` took. They may name them instead.
SEARCH_OPTIONS = {"scenario", "bounds", "baseline", "policy_shock", "draws", "seed", "model"}
PASSED_ON = {
    "compare_rules": SEARCH_OPTIONS | {"loss", "cap", "tau"},
    "variance_frontier": SEARCH_OPTIONS | {"starts"},
}


def test_every_name_is_still_public():
    assert set(NAMES["names"]) <= set(record.public_names())
    for name in NAMES["names"]:
        assert record.public_object(name) is not None


def test_classes_keep_their_attributes():
    instances = record.instances()
    for name, attributes in NAMES["attributes"].items():
        assert isinstance(instances[name], record.public_object(name))
        assert [lost for lost in attributes if not hasattr(instances[name], lost)] == []


@pytest.mark.parametrize("function", NAMES["signatures"])
def test_a_call_means_what_it_meant(function):
    old = dict(NAMES["signatures"][function])
    new = record.signature(record.public_object(function))
    if function in PASSED_ON and "options" not in new:
        del old["options"]
        assert PASSED_ON[function] <= set(new)

    names_now = []
    for position, (name, was) in enumerate(old.items()):
        if was["kind"] == "positional-only":  # no caller can have used its name
            name = list(new)[position]
            assert new[name]["kind"] in BY_POSITION
        else:
            assert name in new, f"{name} is gone"
            assert new[name]["kind"] == was["kind"], name
        if was["kind"] in BY_POSITION:
            assert list(new).index(name) == position, f"{name} has moved"
        if "default" in was:
            assert new[name].get("default") == was["default"], name
        names_now.append(name)

    assert [name for name in new if name in names_now] == names_now
    for name in set(new) - set(names_now):
        assert "default" in new[name], f"{name} is new, so it must be optional"


def test_every_command_is_still_listed(cli):
    assert set(FLAGS) <= set(record.command_names(cli))


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(cli, command):
    old, new = FLAGS[command], record.flags(cli, command)
    assert set(old) <= set(new)
    for name, was in old.items():
        assert new[name]["takes"] == was["takes"], name
        assert set(was.get("choices", ())) <= set(new[name].get("choices", ())), name
        if "default" in was:
            assert new[name].get("default") == was["default"], name
    for name, flag in new.items():
        assert flag.get("required") == old.get(name, {}).get("required"), name
