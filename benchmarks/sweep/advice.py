"""Reading the options that a warning or a refusal advises, so that the advice can be followed."""

import ast
import re

_OPTION = re.compile(r"\b(degree|probes|resolution|dtype|kernel|method|outliers|tol)=('[\w-]+'|\d[\d.]*(?:e[+-]?\d+)?)")


def options_in(message):
    """Return the options that the message spells out with a value, in its own order."""
    return {name: ast.literal_eval(value.rstrip(".")) for name, value in _OPTION.findall(str(message))}
