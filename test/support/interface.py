"""The public interface as plain data. test/released/ has what this gave for each release."""

import argparse
import dataclasses
import inspect
from importlib.util import find_spec

import ccf_controller as ccf


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _public_objects():
    objects = {name: getattr(ccf, name) for name in ccf.__all__}
    if find_spec("gymnasium"):
        from ccf_controller import gym

        objects.update({f"gym.{name}": getattr(gym, name) for name in gym.__all__})
    return objects


def python_names():
    """Every public name: its parameters, and those of its public methods."""
    found = {}
    for name, thing in _public_objects().items():
        if not inspect.isclass(thing):
            found[name] = _parameters(thing)
        elif issubclass(thing, Exception):
            found[name] = [[base.__name__, "base", None] for base in thing.__mro__[1:-2]]
        elif issubclass(thing, str):
            found[name] = [[member.name, "member", member.value] for member in thing]
        else:
            found[name] = _parameters(thing)
            for method, value in vars(thing).items():
                is_field = dataclasses.is_dataclass(thing) and method in thing.__dataclass_fields__
                if not method.startswith("_") and not is_field:
                    found[f"{name}.{method}"] = _parameters(value) if callable(value) else []
    return found


def commands(parser, path="ccf"):
    """Every command: its flags and arguments, each with its choices and whether it is required."""
    found = {path: {}}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                found.update(commands(child, f"{path} {name}"))
        else:
            for flag in action.option_strings or [action.dest]:
                found[path][flag] = {"required": action.required, "choices": sorted(action.choices or ())}
    return found


def parser_of_ccf(main):
    """Return the parser that ``main`` builds."""

    class Built(BaseException):
        pass

    def stop(parser, *_):
        raise Built(parser)

    original = argparse.ArgumentParser.parse_args
    argparse.ArgumentParser.parse_args = stop
    try:
        main([])
    except Built as built:
        return built.args[0]
    finally:
        argparse.ArgumentParser.parse_args = original
