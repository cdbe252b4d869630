"""A program written against a release must keep working. Never edit a release's file to pass."""

import copy
import json
from pathlib import Path

import pytest
import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def signature_breaks(place, old, new):
    before, after = ([k for k, (kind, _) in x.items() if kind in BY_POSITION] for x in (old, new))
    if after[: len(before)] != before:
        yield f"{place} takes {after} by position, and took {before}"
    for name, (_, default) in old.items():
        if name not in new or default not in ("required", new[name][1]):
            yield f"{place} lost {name}={default}"
    for name, (kind, default) in new.items():
        if old and name not in old and default == "required" and not kind.startswith("VAR"):
            yield f"{place} newly requires {name}"


def breaks(old, new):
    for part in old:
        yield from (f"{key} is gone" for key in old[part] if key not in new[part])
    for name in old["names"].keys() & new["names"].keys():
        was, now = old["names"][name], new["names"][name]
        yield from signature_breaks(name, was.get("signature", {}), now.get("signature", {}))
        for member, parameters in was.get("members", {}).items():
            if member not in now["members"]:
                yield f"{name}.{member} is gone"
            else:
                yield from signature_breaks(f"{name}.{member}", parameters, now["members"][member])
    for name, attributes in old["attributes"].items():
        yield from (f"{name} lost {x}" for x in attributes if x not in new["attributes"][name])
    for flag in old["flags"].keys() & new["flags"].keys():
        was, now = old["flags"][flag], new["flags"][flag]
        if was | {"choices": now["choices"]} != now or set(was["choices"]) - set(now["choices"]):
            yield f"{flag} was {was}, and is {now}"


@pytest.fixture(scope="module")
def current():
    return json.loads(json.dumps(surface.describe()))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_released_surface_stands(release, current):
    assert list(breaks(json.loads(release.read_text()), current)) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x["names"].pop("sknetpop.distances.align"),
        lambda x: x["names"]["sknetpop.SNF"]["members"].pop("sample"),
        lambda x: x["names"]["sknetpop.CER"]["signature"].update(n_draws=["KEYWORD_ONLY", "1"]),
        lambda x: x["names"]["sknetpop.CER"]["signature"].update(vertices=["KEYWORD_ONLY", "None"]),
        lambda x: x["names"]["sknetpop.CER"]["signature"].update(new=["KEYWORD_ONLY", "required"]),
        lambda x: x["attributes"]["sis"].remove("diagnostics_.mode_ess"),
        lambda x: x["flags"]["fit --model"]["choices"].remove("sis"),
        lambda x: x["flags"]["fit --seed"].update(default=1),
    ],
)
def test_a_planted_break_is_caught(change, current):
    broken = copy.deepcopy(current)
    change(broken)
    assert len(list(breaks(current, broken))) == 1
