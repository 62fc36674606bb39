"""The emulated devices: their memory, their modules, and a log of what the host asks of them."""

import ast
import ctypes
import re
import threading
from typing import NamedTuple

from cupy_backends.cuda.api import runtime

from .build import INCLUDE, SANITISED, shared_library

_libc = ctypes.CDLL(None)
_libc.malloc.restype, _libc.malloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t]
_libc.free.argtypes = [ctypes.c_void_p]
_PROCESSORS, _MAJOR, _MINOR = 16, 75, 76  # cudaDevAttr


class Event(NamedTuple):
    kind: str  # launch, malloc, sync, H2D, D2H or D2D
    device: int
    name: str = ""
    size: int = 0  # bytes, or a launch's blocks


class State:
    def __init__(self):
        self.reverse = False
        self.capacity = 2**30
        self.attributes = {_PROCESSORS: 1, _MAJOR: 8, _MINOR: 0}
        self.log = []
        self.allocations = {}
        self.handles = [None]
        self._local = threading.local()

    @property
    def current(self):
        return getattr(self._local, "device", 0)

    def select(self, device):
        if device not in (0, 1):
            raise runtime.CUDARuntimeError(101)
        self._local.device = device

    def note(self, kind, name="", size=0):
        self.log.append(Event(kind, self.current, name, size))

    def used(self):
        return sum(size for size, device in list(self.allocations.values()) if device == self.current)

    def owner(self, address):
        inside = (device for at, (size, device) in list(self.allocations.items()) if at <= address < at + size)
        return next(inside, None)

    def handle(self, thing):
        with _lock:
            self.handles.append(thing)
            return len(self.handles) - 1


state = State()
_lock = threading.RLock()  # a library's fibers and shared memory are static


def _malloc(size):
    if state.used() + size > state.capacity:
        raise runtime.CUDARuntimeError(2)
    address = _libc.malloc(size)
    ctypes.memset(address, 0xFF, size)  # NaN, so that reading what was never written shows
    state.allocations[address] = size, state.current
    state.note("malloc", size=size)
    return address


def _free(address):
    state.allocations.pop(address, None)
    _libc.free(address)


def _copy(target, source, size, *_):
    state.note("2".join("H" if state.owner(end) is None else "D" for end in (source, target)), size=size)
    ctypes.memmove(target, source, size)


def _attributes(address):
    device = state.owner(address)
    return runtime.PointerAttributes(-2 if device is None else device, address, 0, 0 if device is None else 2)


class Kernel(NamedTuple):
    name: str
    run: object
    parameters: list


def _get_function(module, name):
    source, options, names = ast.literal_eval(state.handles[module].decode())
    if name not in names:
        assert re.search(rf'extern\s+"C"[^;]*?\b{re.escape(name)}\s*\(', source), f"{name} is not in the module"
    flags = ["-O1" if names else "-O0", "-fno-gnu-unique", "-fno-strict-aliasing", f"-I{INCLUDE}"]
    flags += [option for option in options if option.startswith(("-I", "-D"))]
    if SANITISED and names:
        flags += ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g1"]
    names = names or (name,)
    exports = "".join(f"EXPORT_KERNEL({number}, {each})\n" for number, each in enumerate(names))
    with _lock:
        library = ctypes.CDLL(shared_library(f'#include "cuda_on_host.h"\n{source}\n{exports}', flags))
    described = ctypes.create_string_buffer(4096)
    library[f"describe_{names.index(name)}"](described)
    return state.handle(Kernel(name, library[f"run_{names.index(name)}"], described.value.decode().split()))


def _launch(function, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra):
    kernel = state.handles[function]
    state.note("launch", kernel.name, gx * gy * gz)
    assert not shared, "dynamic shared memory is not emulated"
    with _lock:
        status = kernel.run(ctypes.c_void_p(arguments), (ctypes.c_uint * 6)(gx, gy, gz, bx, by, bz), state.reverse)
    if status:
        raise RuntimeError(f"{kernel.name}: " + ("illegal launch", "divergent barrier or shuffle")[status - 1])


def _nothing(*_):
    return None


def _synchronise(*_):
    state.note("sync")


RUNTIME = {
    "getDevice": lambda: state.current,
    "setDevice": state.select,
    "getDeviceCount": lambda: 2,
    "getDeviceProperties": lambda device: {"name": b"emulated device", "warpSize": 32},
    "driverGetVersion": lambda: 13000,
    "deviceGetAttribute": lambda attribute, device: state.attributes.get(attribute, 0),
    "deviceCanAccessPeer": lambda *_: 0,
    "_ensure_context": _nothing,
    "malloc": _malloc,
    "free": _free,
    "hostAlloc": lambda size, flags: _libc.malloc(size),
    "freeHost": _libc.free,
    "memGetInfo": lambda: (max(0, state.capacity - state.used()), state.capacity),
    "memcpy": _copy,
    "memcpyAsync": _copy,
    "memcpyPeer": lambda target, _, source, __, size: _copy(target, source, size),
    "memcpyPeerAsync": lambda target, _, source, __, size, stream: _copy(target, source, size),
    "memset": ctypes.memset,
    "memsetAsync": lambda address, value, size, stream: ctypes.memset(address, value, size),
    "pointerGetAttributes": _attributes,
    "pointerGetMemoryType": lambda address: _attributes(address).type,
    "deviceSynchronize": _synchronise,
    "streamSynchronize": _synchronise,
    "eventSynchronize": _synchronise,
    "streamIsCapturing": lambda stream: 0,
    "eventCreateWithFlags": lambda flags: 1,
    "eventRecord": _nothing,
    "eventDestroy": _nothing,
    "eventQuery": lambda event: 0,
}
DRIVER = {
    "moduleLoadData": state.handle,
    "moduleGetFunction": _get_function,
    "moduleUnload": _nothing,
    "launchKernel": _launch,
}
