"""What programs may rely on, described as JSON. It runs on the release and on today's code alike."""

import contextlib
import inspect
import io
import json
import re
import subprocess
import sys
import typing
from importlib import import_module

import pins_stream as ps
from pins_stream.cli import main

MODULES = ("api", "client", "color", "instances", "plans", "plots", "pot", "warmup")
INTERNAL = {"api.solve_costs", "api.solve_datasets", "api.Keywords", "plans.plan_entries", "plans.as_points"}


def public_names():
    """The names of the package, and the functions and classes that its public modules define."""
    names = [f"pins_stream:{name}" for name in ps.__all__]
    for short in MODULES:
        module = import_module(f"pins_stream.{short}")
        for name, item in vars(module).items():
            own = getattr(item, "__module__", None) == module.__name__
            if own and not name.startswith("_") and f"{short}.{name}" not in INTERNAL:
                names.append(f"{module.__name__}:{name}")
    return names


def describe(name):
    module, _, attribute = name.partition(":")
    item = getattr(import_module(module), attribute)
    if not inspect.isclass(item):
        return call(item)
    members = {key: getattr(item, key) for key in dir(item) if not key.startswith("_")}
    described = {
        "bases": [base.__name__ for base in item.__mro__[1:]],
        "methods": {key: call(member) for key, member in members.items() if inspect.isfunction(member)},
    }
    builtin = issubclass(item, Exception) and not inspect.isfunction(item.__init__)
    return described if builtin else described | call(item)


def call(function):
    """The parameters that may go by position, in order, and the default of each that may go by name."""
    positional, named = [], {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            named |= dict.fromkeys(_typed_keywords(function, name), "optional")
            continue
        if parameter.kind is not parameter.KEYWORD_ONLY:
            positional.append(name)
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            plain = isinstance(parameter.default, str | int | float | tuple)
            required = parameter.default is parameter.empty
            named[name] = "required" if required else repr(parameter.default) if plain else "optional"
    return {"positional": positional, "named": named}


def _typed_keywords(function, name):
    hint = inspect.signature(function).parameters[name].annotation
    if isinstance(hint, str):
        hint = eval(hint, inspect.unwrap(function).__globals__)
    return [key for keywords in typing.get_args(hint) for key in keywords.__annotations__]


def flags():
    """Each subcommand's flags, from its help."""
    commands = re.findall(r"^    (\w[\w-]*)", _help(), re.MULTILINE)
    heads = {name: re.findall(r"^  (-\S+(?: \S+)*)", _help(name), re.MULTILINE) for name in commands}
    return {name: sorted(set(re.findall(r"--[\w-]+", " ".join(heads[name])))) for name in commands}


def _help(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def printed_fields(stored):
    """The fields that commands print with --json."""
    inputs = [str(stored / "datasets" / f"{name}.zarr") for name in ("source", "target")]
    lines = {
        "solve": inputs,
        "verify": [str(stored / "result"), *inputs],
        "estimate": ["--shape", "40", "30", "2"],
    }
    command = [sys.executable, "-m", "pins_stream"]
    return {
        name: sorted(json.loads(subprocess.check_output([*command, name, *words, "--json"])))
        for name, words in lines.items()
    }


def routes(openapi):
    """Each route's parameters and statuses, and the paths of the fields that it takes and answers with."""

    def fields(schema, path):
        if "$ref" in schema:
            schema = openapi["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        found = {f"{path}={choice}" for choice in schema.get("enum", ())}
        for name, inner in schema.get("properties", {}).items():
            found |= {f"{path}.{name}"} | fields(inner, f"{path}.{name}")
        for inner in (*schema.get("anyOf", ()), *schema.get("allOf", ()), schema.get("items")):
            found |= fields(inner, path) if inner else set()
        return found

    def parts(operation):
        found = {f"{each['in']} {each['name']}" for each in operation.get("parameters", ())}
        answers = {status: body for status, body in operation["responses"].items() if status.startswith("2")}
        for name, body in {"request": operation.get("requestBody", {}), **answers}.items():
            found |= {name}.union(
                *(fields(c.get("schema", {}), name) for c in body.get("content", {}).values())
            )
        return sorted(found)

    described = {
        f"{verb.upper()} {path}": parts(operation)
        for path, operations in openapi["paths"].items()
        for verb, operation in operations.items()
    }
    return described | {"any error": sorted(fields({"$ref": "Problem"}, "problem"))}
