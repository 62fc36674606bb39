"""The package's public names, for the checks that cover all of them."""

import inspect

import gpusde


def public_objects():
    """Yield the dotted name and the object, for each public function and class, and for each member of a class."""
    modules = [gpusde, *(each for name in gpusde.__all__ if inspect.ismodule(each := getattr(gpusde, name)))]
    for module in modules:
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing):
                yield f"{module.__name__}.{name}", thing
            if inspect.isclass(thing):
                yield from ((f"{module.__name__}.{name}.{member}", getattr(thing, member)) for member in members(thing))


def members(kind):
    """Return the public methods and properties that a class has of its own. A named tuple's fields are neither."""
    own = [name for name in vars(kind) if name not in getattr(kind, "_fields", ())]
    named = [name for name in own if not name.startswith("_") or name == "__call__"]
    return [name for name in named if hasattr(vars(kind)[name], "__get__")]
