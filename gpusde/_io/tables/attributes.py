"""The dictionary of attributes that NetworkX writes after each edge. It is parsed, and never evaluated."""

import ast
import re

_ESCAPE = re.compile(r"\\(.)")


class Lookup:
    """The search for one attribute in each edge's dictionary."""

    def __init__(self, key: str) -> None:
        self.key = key
        self.is_found = False
        self.other_numbers: set[str] = set()
        """The other attributes that hold numbers."""

    def simplify(self, chunk: str) -> str:
        """Return a chunk with the attribute's value in place of each dictionary that holds nothing else."""
        opening = f"{{{self.key!r}: "
        self.is_found |= opening in chunk
        return chunk.replace("{}\n", "1\n").replace(opening, "").replace("}\n", "\n")

    def value(self, dictionary: str) -> str:
        """Return the attribute's number as text.

        It is 1 if it is missing, as in NetworkX, and "?" if it is no number.
        """
        try:
            tree = ast.parse(_ESCAPE.sub(_without_warning, dictionary), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            return "?"
        if not isinstance(tree, ast.Dict):
            return "?"
        numbers = {
            key.value: _number(value)
            for key, value in zip(tree.keys, tree.values, strict=True)
            if isinstance(key, ast.Constant) and isinstance(key.value, str)
        }
        self.is_found |= self.key in numbers
        self.other_numbers |= {key for key, value in numbers.items() if value is not None and key != self.key}
        return numbers.get(self.key, "1") or "?"


def _without_warning(escape: re.Match[str]) -> str:
    """Double the backslash of an escape that Python does not know and would warn of, as in a Windows path."""
    return escape[0] if escape[1] in "\\'\"nrtxuU" else "\\" + escape[0]


def _number(node: ast.expr) -> str | None:
    """Return the number that a node of the syntax tree spells, as text, or None."""
    if isinstance(node, ast.Call) and len(node.args) == 1:  # np.float64(2.0)
        is_numpy = isinstance(node.func, ast.Attribute) and node.func.attr.startswith(("float", "int", "uint"))
        return _number(node.args[0]) if is_numpy else None
    sign = ""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        sign = "-"
        node = node.operand
    return sign + repr(node.value) if isinstance(node, ast.Constant) and type(node.value) in (int, float) else None
