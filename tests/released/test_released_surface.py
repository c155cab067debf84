"""All that a program written against the release could use is still there. Additions are free."""

import json

import pytest
import surface
from released_inputs import STORED, A, B, X, Y

import pins_stream as ps

RELEASED = json.loads((STORED / "surface.json").read_text())


def assert_takes_the_same_calls(now, then):
    assert now["positional"][: len(then["positional"])] == then["positional"]
    for name, default in then["named"].items():
        assert name in now["named"]
        assert default == "required" or now["named"][name] == default, name
    required = {name for name, default in now["named"].items() if default == "required"}
    assert required <= then["named"].keys()


def lost(now, then):
    """The released items of each group that it no longer has."""
    missing = {group: set(items) - set(now.get(group, ())) for group, items in then.items()}
    return {group: items for group, items in missing.items() if items}


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_function_or_class(name):
    now, then = surface.describe(name), RELEASED["python"][name]
    if "named" in then:
        assert_takes_the_same_calls(now, then)
    assert set(then.get("bases", ())) <= set(now.get("bases", ()))
    for method, signature in then.get("methods", {}).items():
        assert_takes_the_same_calls(now["methods"][method], signature)


def test_a_star_import_gives_the_same_names():
    names = {name.partition(":")[2] for name in RELEASED["python"] if name.startswith("pins_stream:")}
    assert names <= set(ps.__all__)


def test_a_result_has_its_fields():
    result = ps.solve(X, Y, A, B)
    assert [
        name for name in RELEASED["python"]["pins_stream:Result"]["named"] if not hasattr(result, name)
    ] == []


def test_the_flags_of_every_command():
    assert lost(surface.flags(), RELEASED["flags"]) == {}


def test_the_fields_that_commands_print():
    assert lost(surface.printed_fields(STORED), RELEASED["printed"]) == {}


def test_the_routes_with_their_parameters_and_fields(upgraded_server):
    http = upgraded_server.http
    assert lost(surface.routes(http.get("/openapi.json").json()), RELEASED["routes"]) == {}
    assert [http.get(page).status_code for page in ("/", "/docs", "/metrics")] == [200] * 3
