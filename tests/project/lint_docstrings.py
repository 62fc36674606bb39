"""Hold every public docstring to numpydoc's rules, and to ours: `python -m tests.project.lint_docstrings`."""

import inspect
import re
import sys
import types
import typing

from numpydoc.validate import validate

from .public import public_objects

WAIVED = {
    "GL01",  # the summary stands on the line of the opening quotes, as ruff has it
    "GL02",  # and a docstring of one line closes there too
    "ES01",  # an extended summary is there only where there is more to say
    "SA01",  # likewise "See Also"
}
CHOICES = {"method", "backend", "probing", "kernel", "shift", "grid", "sampler", "kind", "component", "format"}
MADE_BY_USERS = {"Operator", "RowBlock"}
"""The classes whose constructors are public. The others are only returned."""


def problems(name, thing, exported):
    """Yield a sentence for each rule that one public object breaks."""
    is_property = not callable(thing)
    is_result = inspect.isclass(thing) and thing.__name__ not in MADE_BY_USERS
    waived = WAIVED | ({"EX01", "RT01"} if is_property else set()) | ({"PR01", "GL08"} if is_result else set())
    if not thing.__doc__:
        yield "It has no docstring."
        return
    yield from (message for code, message in validate(name)["errors"] if code not in waived)
    if is_property:
        yield from return_problems(getattr(thing, "fget", None) or thing.func, exported)
    elif not is_result:
        if "Raises\n" not in thing.__doc__:
            yield "It does not say what it raises."
        for parameter in inspect.signature(thing).parameters.values():
            if parameter.name in CHOICES and "Literal" not in str(parameter.annotation):
                yield f"The choices of {parameter.name} are no Literal."
        if inspect.isfunction(thing):
            yield from return_problems(thing, exported)


def return_problems(function, exported):
    annotation = function.__annotations__["return"]
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    if typing.Any in (typing.get_args(annotation) if is_union else [annotation]):
        yield "It returns Any."
    for kind in set(re.findall(r"gpusde\.[\w.]*\.(\w+)", str(annotation))) - exported:
        yield f"It returns {kind}, which is not exported."


def main():
    objects = dict(public_objects())
    exported = {thing.__name__ for thing in objects.values() if inspect.isclass(thing)}
    lines = [f"{name}: {problem}" for name, thing in objects.items() for problem in problems(name, thing, exported)]
    print(*lines, f"{len(objects)} public objects, {len(lines)} problems", sep="\n")
    return bool(lines)


if __name__ == "__main__":
    sys.exit(main())
