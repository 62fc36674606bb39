"""A lattice's layers, split over the ranks, and the exchange of those at the slabs' faces."""

from itertools import pairwise

import numpy as np

from .._base.common import Array, namespace, on_device, to_host
from .._base.device import to_device
from .._operators.models.lattice import Slab
from .._operators.models.sites import Sites
from .team import MpiTeam


def layers_by_rank(layers: int, ranks: int) -> list[range]:
    """Return each rank's share of the layers. With more ranks than layers, some have none."""
    return [range(*ends) for ends in pairwise(layers * rank // ranks for rank in range(ranks + 1))]


class RankSlab(Slab):
    """One rank's slab, with a plan for the exchange. A thin slab's ghost layers may come from many ranks."""

    def __init__(self, team: MpiTeam, sites: Sites, rows: int, reach: int, cuda_aware: bool) -> None:
        super().__init__(rows)
        self.team = team
        self.reach = reach
        self._cuda_aware = cuda_aware
        heights = team.allgather(rows)
        self.first = sum(heights[: team.rank])
        self.all_rows = sum(heights)

        shares = layers_by_rank(sites.cells[0], team.size)
        stops = [share.stop for share in shares]
        own = shares[team.rank]
        self._incoming: dict[int, list[int]] = {}
        """For each rank, the ghost layers of this rank's panel that it fills."""
        self._outgoing: dict[int, list[int]] = {}
        """For each rank, the layers of this rank's panel that it reads."""
        for reader, share in enumerate(shares):
            ghosts = [*range(share.start - reach, share.start), *range(share.stop, share.stop + reach)]
            for ghost in ghosts if share else []:
                layer = ghost % sites.cells[0]
                if layer != ghost and not sites.periodic[0]:
                    continue
                if reader == team.rank:
                    owner = int(np.searchsorted(stops, layer, side="right"))
                    self._incoming.setdefault(owner, []).append(ghost - own.start + reach)
                if layer in own:
                    self._outgoing.setdefault(reader, []).append(layer - own.start + reach)
        self.received_sites = sites.per_layer * sum(map(len, self._incoming.values()))

    def allgather(self, value: object) -> list[object]:
        return self.team.allgather(value)

    def start_exchange(self, layers: Array) -> None:
        xp = namespace(layers)
        outgoing = {rank: _copy_out(layers, numbers) for rank, numbers in self._outgoing.items()}
        if on_device(layers) and not self._cuda_aware:
            xp = np
            outgoing = {rank: to_host(message) for rank, message in outgoing.items()}
        elif on_device(layers):
            xp.cuda.get_current_stream().synchronize()  # MPI knows nothing of streams
        shapes = {rank: (len(numbers), *layers.shape[1:]) for rank, numbers in self._incoming.items()}
        self._messages = {rank: xp.empty(shape, layers.dtype) for rank, shape in shapes.items()}
        self.team.start_swap(outgoing, self._messages)

    def advance_exchange(self) -> None:
        self.team.advance_swap()

    def finish_exchange(self, layers: Array) -> None:
        self.team.finish_swap()
        for rank, numbers in self._incoming.items():
            message = self._messages.pop(rank)
            for number, layer in zip(numbers, to_device(message) if on_device(layers) else message, strict=True):
                layers[number] = layer


def _copy_out(layers: Array, numbers: list[int]) -> Array:
    """Return some layers as one contiguous message. `take` would first copy the whole panel, as this is a view."""
    message = namespace(layers).empty((len(numbers), *layers.shape[1:]), layers.dtype)
    for at, number in enumerate(numbers):
        message[at] = layers[number]
    return message
