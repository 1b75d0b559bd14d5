"""Every public name, one to a line: `python -m tests.releases.surface > tests/releases/VERSION/surface.txt`."""

import inspect
import pkgutil
from importlib import import_module
from unittest.mock import MagicMock

from msgspec import Struct, structs
from typer.main import get_command

import rueda
import rueda.testing
import rueda_schemas
from rueda.cli import build_app
from rueda.testing import plugin
from rueda_access.primary.server import _Door
from rueda_console.api import routes as console_routes
from rueda_market.venue import _File
from rueda_schemas.asyncapi import document


def surface():
    client = rueda.Client("", "")
    exported = {f"{m.__name__}.{name}": getattr(m, name) for m in (rueda, rueda.testing) for name in m.__all__}
    exported |= {"rueda.Client.sales": type(client.sales), "rueda.Client.tenders": type(client.tenders)}
    routes = [(each.method, each.resource.canonical) for each in _Door(MagicMock()).application.router.routes()]
    return {
        *_commands(get_command(build_app()), "rueda"),
        *(line for name, value in exported.items() for line in _python(name, value)),
        *_schemas(),
        *_messages(),
        *(f"route {method} {path}" for method, path in routes),
        *(f"console {each.method} {each.path}" for each in console_routes),
        *(f"fixture {name}" for name in dir(plugin) if name.startswith("rueda_")),
        *(f"venue file {field.encode_name}" for field in structs.fields(_File)),
    }


def _commands(command, name):
    yield name
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{name} argument {place}" for place, _ in enumerate(arguments, 1))
    for option in command.params:
        yield from (f"{name} {flag}" for flag in (*option.opts, *option.secondary_opts) if flag.startswith("-"))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _python(name, value):
    yield name
    if inspect.isclass(value):
        for member, inner in vars(value).items():
            if member == "__init__" or not member.startswith("_"):
                yield from _python(f"{name}.{member}", getattr(inner, "__func__", inner))
    elif inspect.isfunction(value):
        for place, each in enumerate(inspect.signature(value).parameters.values()):
            yield f"{name}({each.name}{'' if each.kind == each.KEYWORD_ONLY else f' at {place}'})"


def _schemas():
    yield from (f"rueda_schemas.{name}" for name in rueda_schemas.__all__)
    for found in pkgutil.iter_modules(rueda_schemas.__path__, "rueda_schemas."):
        for name, value in vars(import_module(found.name)).items():
            if name[0] != "_" and (name.isupper() or getattr(value, "__module__", None) == found.name):
                yield f"{found.name}.{name}"
                if inspect.isclass(value) and issubclass(value, Struct):
                    yield from (f"{found.name}.{name}.{field}" for field in value.__struct_fields__)


def _messages():
    def codes(schema):
        return [*schema.get("enum", ()), *(code for each in schema.get("anyOf", ()) for code in codes(each))]

    api = document()
    for channel in api["channels"].values():
        yield from (f"topic {channel['address']} {tag}" for tag in channel["messages"])
    for name, schema in api["components"]["schemas"].items():
        for field, shape in schema.get("properties", {}).items():
            yield f"message {name}.{field}"
            yield from (f"message {name}.{field}={code}" for code in codes(shape))


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
