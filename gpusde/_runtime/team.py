"""The processes that work on one problem, and how a failure on one of them reaches the rest."""

import functools
import os
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.common import Array

_NOTICE = 1  # the tag of a message which says that its sender has failed
_DATA = 2  # the tag of a message with rows of a panel
_MAX_MESSAGE_BYTES = 2**30  # before MPI 4, and so in Open MPI, a count must fit 32 bits
_MAX_GATHERED_BYTES = 2**24  # beyond so many from all ranks together, broadcasts spare an allgather's copies
_FILE_ERRORS = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError, InterruptedError)
# What the other ranks raise, most specific first. Anything else becomes a RuntimeError there.
_KINDS = (ValueError, TypeError, MemoryError, KeyboardInterrupt, *_FILE_ERRORS, OSError)


class Team:
    """The processes that work on one problem.

    This base class has only one, and in `MpiTeam` each method is collective.
    """

    rank = node_rank = 0
    size = node_size = 1

    def allgather(self, value: Any) -> list[Any]:
        """Return the value that each member passes, in the order of their ranks."""
        return [value]

    def require_same(self, settings: dict[str, Any]) -> None:
        """Raise unless all members pass the same settings."""
        everyone = self.allgather(settings)
        for name in settings:
            if any(other[name] != settings[name] for other in everyone):
                raise ValueError(f"the ranks differ in {name}: {[other[name] for other in everyone]}")

    def poll(self) -> None:
        """Raise if another member has failed."""

    @contextmanager
    def together(self) -> Iterator[None]:
        """Return a block from which an exception on one member is raised on all."""
        yield


class MpiTeam(Team):
    """Ranks of a private communicator.

    The only call that blocks is `allgather`, and each contribution to it can carry an error. A rank that fails
    sends the others a notice and joins the next gather; a rank that sees a notice joins it too.
    """

    def __init__(self, comm: Any) -> None:
        self._mpi = mpi()
        self._comm = comm.Dup()
        self.rank = comm.rank
        self.size = comm.size
        node = comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        self.node_rank = node.rank
        self.node_size = node.size
        node.Free()
        self._sends: list[Any] = []
        self._receives: list[Any] = []
        self._agreed: BaseException | None = None

    def allgather(self, value: Any, failure: BaseException | None = None) -> list[Any]:
        """Return each rank's value, or raise on all ranks if any passes a `failure`."""
        report = None
        if failure is not None:
            kind = next((kind for kind in _KINDS if isinstance(failure, kind)), RuntimeError)
            report = kind, str(failure) or type(failure).__name__, getattr(failure, "errno", None)
        parts = _pickled(value)
        sizes = [len(part) for part in parts]
        is_small = sum(sizes) <= _MAX_GATHERED_BYTES // self.size
        own = report, sizes, [bytearray(part) for part in parts] if is_small else None
        reports, all_sizes, small = zip(*self._comm.allgather(own), strict=True)
        for rank, report in enumerate(reports):
            if report is not None:
                self._drain()
                self._agreed = failure or _copy(rank, *report)
                raise self._agreed
        values = []
        for rank in range(self.size):
            content, *buffers = small[rank] or self._broadcast(rank, parts, all_sizes[rank])
            values.append(pickle.loads(content, buffers=buffers))
        return values

    def _broadcast(self, root: int, own: list[memoryview], sizes: list[int]) -> list[memoryview]:
        """Return that rank's parts. Each rank gets a copy, as from a gather."""
        parts = [memoryview(bytearray(part)) for part in own] if root == self.rank else []
        parts = parts or [np.empty(size, np.uint8).data for size in sizes]
        for part in parts:
            for piece in _pieces(part, 1):
                self._comm.Bcast(piece, root)
        return parts

    def poll(self) -> None:
        if self._comm.Iprobe(tag=_NOTICE):
            self.allgather(None)

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as failure:
            if failure is self._agreed:
                raise
            others = (rank for rank in range(self.size) if rank != self.rank)
            self._sends += [self._comm.Issend(b"!", rank, _NOTICE) for rank in others]
            self.allgather(None, failure)
        self.allgather(None)

    def swap(self, outgoing: dict[int, Array], incoming: dict[int, Array]) -> None:
        """Send and receive contiguous arrays, keyed by the other rank."""
        self.start_swap(outgoing, incoming)
        self.finish_swap()

    def start_swap(self, outgoing: dict[int, Array], incoming: dict[int, Array]) -> None:
        """Begin a `swap`. The arrays must be left alone until `finish_swap` has returned."""

        def posted(post: Callable[..., Any], arrays: dict[int, Array]) -> list[Any]:
            flat = {rank: array.reshape(-1) for rank, array in arrays.items()}
            return [
                post(piece, rank, _DATA) for rank, array in flat.items() for piece in _pieces(array, array.itemsize)
            ]

        self._receives = posted(self._comm.Irecv, incoming)
        self._sends = posted(self._comm.Issend, outgoing)

    def advance_swap(self) -> bool:
        """Let the messages move on, and tell whether all have arrived."""
        return bool(self._mpi.Request.Testall(self._receives + self._sends))

    def finish_swap(self) -> None:
        while not self.advance_swap():
            self.poll()
            _give_way()
        self._receives = []
        self._sends = []

    def _drain(self) -> None:
        """Consume every message in flight, so that the communicator can be used again or finalised."""
        for request in filter(None, self._receives):
            request.Cancel()
        barrier = None
        status = self._mpi.Status()
        while barrier is None or not barrier.Test():
            if self._comm.Iprobe(status=status):
                self._comm.Recv(bytearray(status.Get_count()), status.source, status.tag)
            if barrier is None and self._mpi.Request.Testall(self._receives + self._sends):
                barrier = self._comm.Ibarrier()
            _give_way()
        self._receives = []
        self._sends = []

    def free(self) -> None:
        self._comm.Free()


def _pickled(value: Any) -> list[memoryview]:
    """Return the pickle, and then the bytes of its arrays, which are not copied into it."""
    buffers: list[pickle.PickleBuffer] = []
    content = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return [memoryview(content), *(buffer.raw() for buffer in buffers)]


def _pieces(flat: Any, itemsize: int) -> list[Any]:
    """Cut a flat buffer into pieces that each fit a message."""
    length = _MAX_MESSAGE_BYTES // itemsize
    return [flat[start : start + length] for start in range(0, len(flat), length)]


def _copy(rank: int, kind: type[BaseException], message: str, number: int | None) -> BaseException:
    """Return another rank's failure, as an exception of this rank."""
    error = kind(f"rank {rank}: {message}")
    if isinstance(error, OSError):
        error.errno = number
    return error


def _give_way() -> None:
    """Let another process run, as ranks may share a core."""
    if hasattr(os, "sched_yield"):
        os.sched_yield()
    else:
        time.sleep(0)


def mpi() -> Any:
    """Return mpi4py's MPI module, or raise with advice on installing it."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ValueError(
            f"MPI is not available ({error}). Install gpusde's `mpi` extra and an MPI library, "
            "such as your cluster's or `pip install mpich`."
        ) from error
    return MPI


@functools.cache
def _attribute() -> int:
    """Return the key under which a communicator keeps its team."""
    return mpi().Comm.Create_keyval(delete_fn=lambda comm, key, team: team.free())


def team_of(comm: Any) -> MpiTeam:
    """Return the team of an mpi4py communicator. It is made once, and lives as long as the communicator."""
    if not isinstance(comm, mpi().Intracomm):
        raise TypeError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {comm!r}")
    team = comm.Get_attr(_attribute())
    if team is None:
        comm.Set_attr(_attribute(), team := MpiTeam(comm))
    return team
