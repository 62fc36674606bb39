"""What a warp does for one turn of a sparse step, read from the kernel's machine code.

The path is the shortest cycle through the store of Y that gathers a given number of rows of X. A branch is
taken whichever way is shorter, so the count is a lower bound, by the same rule for any kernel.
"""

import re
import subprocess
import sysconfig
import tempfile
from collections import deque
from pathlib import Path
from typing import NamedTuple

from . import nvrtc

_LINE = re.compile(r'//## File "[^"]*?(\w+)\.cu", line (\d+)')
_INSTRUCTION = re.compile(r"/\*[0-9a-f]{4}\*/\s+(@!?U?P\d+\s+)?([A-Z][\w.]*)\s*(.*?)\s*;")


class Instruction(NamedTuple):
    conditional: bool
    opcode: str
    operands: str
    is_gather: bool

    @property
    def loaded(self):
        """Bytes from global memory."""
        if not self.opcode.startswith("LDG"):
            return 0
        return 16 if ".128" in self.opcode else 8 if ".64" in self.opcode else 4


class Turn(NamedTuple):
    instructions: int
    bytes_in_flight: int
    """The most that one thread has asked for and not yet used."""
    widest_load: int


def _disassemble(file, name, architecture):
    from gpusde._backends.cupy import kernels

    marked = {at + 1 for at, line in enumerate(kernels.source_code(file).split("\n")) if line.endswith("// a gather")}
    binary, _, _ = nvrtc.compile_kernels(file, [name], architecture, "-lineinfo")
    tool = next(Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin/nvdisasm"))
    with tempfile.NamedTemporaryFile(suffix=".cubin") as cubin:
        cubin.write(binary + b"\0")  # CuPy drops the last byte, as if it ended a string
        cubin.flush()
        listing = subprocess.check_output([tool, "--print-code", "--print-line-info", cubin.name], text=True)
    code, labels, on_marked_line = [], {}, False
    for line in listing.splitlines():
        if place := _LINE.search(line):
            on_marked_line = place[1] == file and int(place[2]) in marked
        elif label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(code)
        elif parts := _INSTRUCTION.search(line):
            code.append(Instruction(bool(parts[1]), parts[2], parts[3], on_marked_line and parts[2].startswith("LDG")))
    return code, labels


def _successors(code, labels, at):
    instruction = code[at]
    kind = instruction.opcode.split(".")[0]
    if kind == "BRA":
        target = labels[re.search(r"\.L\w+", instruction.operands)[0]]
        always = not instruction.conditional and instruction.operands.startswith("`")
        return [target] if always else [target, at + 1]
    ends = kind in ("EXIT", "RET") and not instruction.conditional
    return [] if ends or at + 1 == len(code) else [at + 1]


def _shortest_cycle(code, labels, store, loads):
    """By breadth-first search over (instruction, gathering loads so far)."""
    queue, before = deque([(store, 0)]), {}
    while queue:
        state = queue.popleft()
        for at in _successors(code, labels, state[0]):
            following = at, min(state[1] + code[at].is_gather, loads)
            if following == (store, loads):
                path = [code[store]]
                while state != (store, 0):
                    path.append(code[state[0]])
                    state = before[state]
                return path[::-1]
            if following not in before and at != store:
                before[following] = state
                queue.append(following)
    return None


def _most_in_flight(path):
    """Instructions issue in order. One that needs a load's result waits for it, and so for the earlier ones."""
    pending, most = [], 0
    for instruction in path:
        registers = [int(number) for number in re.findall(r"\bR(\d+)", instruction.operands)]
        used = [at for at, (held, _) in enumerate(pending) if held.intersection(registers)]
        pending = pending[used[-1] + 1 :] if used else pending
        if instruction.loaded:
            pending.append((set(range(registers[0], registers[0] + instruction.loaded // 4)), instruction.loaded))
            most = max(most, sum(size for _, size in pending))
    return most


def turn(file, name, architecture, loads):
    """`loads` is the number of loads that the lines marked as a gather must make."""
    code, labels = _disassemble(file, name, architecture)
    stores = [at for at, instruction in enumerate(code) if instruction.opcode.startswith("STG")]
    path = min(filter(None, (_shortest_cycle(code, labels, store, loads) for store in stores)), key=len)
    return Turn(len(path), _most_in_flight(path), max(instruction.loaded for instruction in path))


def lattice_row(variant, dtype, architecture):
    """For a row of seven entries and 16 probes: the turn, and the rows that a warp takes in it."""
    real = {"float32": "float", "float64": "double"}[dtype]
    if variant == "plain":  # its marked line also loads each entry's value and index
        return turn("csr", f"csr_step<{real}, {real}, int>", architecture, 3 * 7), 2
    return turn("packed", f"packed_step<{real}, {real}, int, 16, 1>", architecture, 7), {"float": 8, "double": 4}[real]
