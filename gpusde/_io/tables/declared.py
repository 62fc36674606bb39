"""What the comments above an edge list declare, as SNAP and KONECT write them."""

import re
from dataclasses import dataclass


@dataclass
class Declared:
    """The facts about a graph that its comments state."""

    directed: bool = False
    weighted: bool = False
    konect: bool = False
    bipartite: bool = False
    vertices: tuple[int, ...] = ()
    """The number of vertices, or for a bipartite graph of each side. It is empty if none is declared."""
    edges: int = 0

    @property
    def is_edge_list(self) -> bool:
        return self.konect or bool(self.vertices)

    @classmethod
    def from_comments(cls, comments: list[str]) -> "Declared":
        """Read the declarations out of the comments above the data."""
        found = cls()
        lowered = [comment.lower() for comment in comments]
        if lowered and (match := re.fullmatch(r"(sym|asym|bip)\s+([a-z]+)", lowered[0])):
            found.konect = True
            found.directed = match[1] == "asym"
            found.bipartite = match[1] == "bip"
            found.weighted = match[2] not in ("unweighted", "dynamic")
            if len(lowered) > 1 and (sizes := re.fullmatch(r"(\d+)\s+(\d+)\s+(\d+)", lowered[1])):
                found.edges = int(sizes[1])
                found.vertices = (int(sizes[2]), int(sizes[3]))[: 1 + found.bipartite]
        for comment in lowered:
            found.directed |= comment.startswith("directed")
            if sizes := re.match(r"nodes:\s*(\d+)\s+edges:\s*(\d+)", comment):
                found.vertices = (int(sizes[1]),)
                found.edges = int(sizes[2])
        return found
