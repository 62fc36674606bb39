"""The emulated devices: their memory, their modules, and a log of what the host asks of them."""

import ast
import ctypes
import re
import threading
from functools import partial
from typing import NamedTuple

from cupy_backends.cuda.api import runtime

from .build import SANITISED, kernel_library
from .queues import Mark, Queues

_libc = ctypes.CDLL(None)
_libc.malloc.restype, _libc.malloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t]
_libc.free.argtypes = [ctypes.c_void_p]
PROCESSORS, CACHE_BYTES, _MAJOR, _MINOR = 16, 38, 75, 76  # cudaDevAttr
_NOT_READY = 600


class Event(NamedTuple):
    kind: str  # context, module, launch, malloc, pin, sync, H2D, D2H or D2D
    device: int
    name: str = ""
    size: int = 0  # bytes, or a launch's blocks


class State:
    def __init__(self):
        self.reverse = False
        self.capacity = 2**30
        self.attributes = {PROCESSORS: 1, CACHE_BYTES: 2**18, _MAJOR: 8, _MINOR: 0}
        self.resident = 4
        """Blocks of any kernel that a multiprocessor holds."""
        self.busy = set()
        """Devices that another process holds exclusively."""
        self.log = []
        self.allocations, self.pinned = {}, {}
        self.handles = [None, None, None]  # 1 and 2 are CUDA's own default streams
        self.queues = Queues()
        self._local = threading.local()

    @property
    def current(self):
        return getattr(self._local, "device", 0)

    @property
    def has_context(self):
        return getattr(self._local, "has_context", False)

    def select(self, device):
        """From CUDA 12 on, this alone makes a context."""
        if device not in (0, 1):
            raise runtime.CUDARuntimeError(101)
        self.log.append(Event("context", device))
        if device in self.busy:
            raise runtime.CUDARuntimeError(46)
        self._local.device, self._local.has_context = device, True

    def use(self):
        if not self.has_context:
            self.select(self.current)

    def note(self, kind, name="", size=0):
        self.use()
        self.log.append(Event(kind, self.current, name, size))

    def later(self, stream, work):
        self.use()
        self.queues.add(self.queues.of(self.current, stream), work)

    def catch_up(self, stream):
        self.queues.run(self.queues.of(self.current, stream))

    def used(self):
        return sum(size for size, device in list(self.allocations.values()) if device == self.current)

    def owner(self, address):
        inside = (device for at, (size, device) in list(self.allocations.items()) if at <= address < at + size)
        return next(inside, None)

    def is_pinned(self, address):
        return any(at <= address < at + size for at, size in list(self.pinned.items()))

    def handle(self, thing):
        with self.queues.lock:
            self.handles.append(thing)
            return len(self.handles) - 1


state = State()


def _malloc(size):
    state.use()
    if state.used() + size > state.capacity:
        raise runtime.CUDARuntimeError(2)
    address = _libc.malloc(size)
    ctypes.memset(address, 0xFF, size)  # NaN, so that reading what was never written shows
    state.allocations[address] = size, state.current
    state.note("malloc", size=size)
    return address


def _free(address):
    state.queues.run_device(state.owner(address))
    if state.owner(address) is not None:
        # Another device's pending copy may still read it, and must then find rubbish rather than crash.
        ctypes.memset(address, 0xFF, state.allocations[address][0])
        state.queues.run_device(1 - state.allocations.pop(address)[1])
    _libc.free(address)


def _pin(size, flags):
    state.note("pin", size=size)
    state.pinned[address := _libc.malloc(size)] = size
    return address


def _unpin(address):
    for device in 0, 1:
        state.queues.run_device(device)
    del state.pinned[address]
    _libc.free(address)


def _copy(target, source, size, stream=0, blocking=False):
    """Pageable memory is read at once, and written only after a wait. All else waits its turn."""
    kind = "2".join("H" if state.owner(end) is None else "D" for end in (source, target))
    state.note(kind, size=size)
    if kind[0] == "H" and (blocking or not state.is_pinned(source)):
        source = ctypes.string_at(source, size)
    state.later(stream, lambda: ctypes.memmove(target, source, size))
    if kind[-1] == "H" and (blocking or not state.is_pinned(target)):
        state.catch_up(stream)


def _set(address, value, size, stream=0):
    state.later(stream, lambda: ctypes.memset(address, value, size))


def _attributes(address):
    device = state.owner(address)
    if device is None:
        return runtime.PointerAttributes(-2, address, 0, int(state.is_pinned(address)))
    return runtime.PointerAttributes(device, address, 0, 2)


class Kernel(NamedTuple):
    name: str
    run: object
    parameters: list


def _get_function(module, name):
    source, options, names = ast.literal_eval(state.handles[module].decode())
    if name not in names:
        assert re.search(rf'extern\s+"C"[^;]*?\b{re.escape(name)}\s*\(', source), f"{name} is not in the module"
    flags = ["-O1" if names else "-O0", "-fno-gnu-unique", "-fno-strict-aliasing"]
    options = [option for option in options if option.startswith(("-I", "-D"))]
    if SANITISED and names:
        flags += ["-Og", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g1"]
    names = names or (name,)
    exports = "".join(f"EXPORT_KERNEL({number}, {each})\n" for number, each in enumerate(names))
    with state.queues.lock:
        library = ctypes.CDLL(kernel_library(f"{source}\n{exports}", flags, options))
    described = ctypes.create_string_buffer(4096)
    library[f"describe_{names.index(name)}"](described)
    return state.handle(Kernel(name, library[f"run_{names.index(name)}"], described.value.decode().split()))


def _launch(function, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra):
    kernel = state.handles[function]
    state.note("launch", kernel.name, gx * gy * gz)
    assert not shared, "dynamic shared memory is not emulated"
    # The arguments are the caller's again as soon as the launch returns.
    sizes = [8 if parameter[0] == "*" else int(parameter[1:]) for parameter in kernel.parameters]
    addresses = (ctypes.c_void_p * len(sizes)).from_address(arguments)
    copies = [
        ctypes.create_string_buffer(ctypes.string_at(at, size)) for at, size in zip(addresses, sizes, strict=True)
    ]

    def run():
        values = (ctypes.c_void_p * len(copies))(*map(ctypes.addressof, copies))
        status = kernel.run(values, (ctypes.c_uint * 6)(gx, gy, gz, bx, by, bz), state.reverse)
        if status:
            raise RuntimeError(f"{kernel.name}: " + ("illegal launch", "divergent barrier or shuffle")[status - 1])

    state.later(stream, run)


def _nothing(*_):
    return None


def _wait_for_device():
    state.note("sync")
    state.queues.run_device(state.current)


def _wait_for_stream(stream):
    state.note("sync")
    state.catch_up(stream)


def _record(event, stream):
    state.handles[event] = mark = Mark(state.queues.of(state.current, stream))
    state.later(stream, mark)


def _reach(mark):
    if mark:
        state.queues.run(mark.queue, until=mark)


def _wait_for_event(event):
    state.note("sync")
    _reach(state.handles[event])


def _new_stream(flags=0, priority=0):
    return state.queues.new_stream(state.handle(None), state.current, flags)


def _memory_info():
    state.use()
    return max(0, state.capacity - state.used()), state.capacity


RUNTIME = {
    "getDevice": lambda: state.current,
    "setDevice": state.select,
    "getDeviceCount": lambda: 2,
    "getDeviceProperties": lambda device: {"name": b"emulated device", "warpSize": 32},
    "driverGetVersion": lambda: 13000,
    "deviceGetAttribute": lambda attribute, device: state.attributes.get(attribute, 0),
    "deviceCanAccessPeer": lambda *_: 0,
    "_ensure_context": state.use,
    "malloc": _malloc,
    "free": _free,
    "hostAlloc": _pin,
    "freeHost": _unpin,
    "memGetInfo": _memory_info,
    "memcpy": lambda target, source, size, kind: _copy(target, source, size, blocking=True),
    "memcpyAsync": lambda target, source, size, kind, stream: _copy(target, source, size, stream),
    "memcpyPeer": lambda target, _, source, __, size: _copy(target, source, size),
    "memcpyPeerAsync": lambda target, _, source, __, size, stream: _copy(target, source, size, stream),
    "memset": _set,
    "memsetAsync": _set,
    "pointerGetAttributes": _attributes,
    "pointerGetMemoryType": lambda address: _attributes(address).type,
    "deviceSynchronize": _wait_for_device,
    "streamCreate": _new_stream,
    "streamCreateWithFlags": _new_stream,
    "streamCreateWithPriority": _new_stream,
    "streamDestroy": _nothing,
    "streamSynchronize": _wait_for_stream,
    "streamWaitEvent": lambda stream, event, *_: state.later(stream, partial(_reach, state.handles[event])),
    "streamIsCapturing": lambda stream: 0,
    "eventCreateWithFlags": lambda flags: state.handle(None),
    "eventRecord": _record,
    "eventSynchronize": _wait_for_event,
    "eventDestroy": _nothing,
    "eventQuery": lambda event: 0 if not state.handles[event] or state.handles[event].reached else _NOT_READY,
}
DRIVER = {
    "ctxGetCurrent": lambda: int(state.has_context),
    "moduleLoadData": lambda binary: state.note("module") or state.handle(binary),
    "moduleGetFunction": _get_function,
    "moduleUnload": _nothing,
    "launchKernel": _launch,
    "occupancyMaxActiveBlocksPerMultiprocessor": lambda *_: state.resident,
}
