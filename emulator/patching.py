"""Putting the emulated devices under CuPy, through its private names."""

import ctypes
import re
import sysconfig

import numpy as np
from cupy_backends.cuda.api import driver, runtime

from .build import shared_library
from .device import state


def _trampoline(number, signature):
    """A C function of this signature that calls Python function `number`."""
    result, parameters = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    types = [each for each in parameters.split(", ") if not re.search("^void$|skip_dispatch|opt_args", each)]
    codes = "".join("O" if "*" in each else "L" for each in types)
    values = "".join(f", {'' if '*' in each else '(long long)'}a{at}" for at, each in enumerate(types))
    call = f'PyObject_CallFunction(PyList_GET_ITEM(functions, {number}), "({codes})"{values})'
    declared = ", ".join(f"{each} a{at}" for at, each in enumerate(types))
    if "*" in result:
        return f'extern "C" PyObject* call_{number}({declared}) {{ return {call}; }}'
    return f'extern "C" {result} call_{number}({declared}) {{ return as_integer({call}, {-(result == "int")}); }}'


_PROLOGUE = """
#include <Python.h>
static PyObject* functions;
extern "C" void set_functions(PyObject* list) { Py_INCREF(list); functions = list; }
static long long as_integer(PyObject* result, long long on_error) {
  if (!result) return on_error;
  long long value = PyLong_AsLongLong(result);
  Py_DECREF(result);
  return value;
}
"""


def replace_entry_points(for_runtime, for_driver):
    """CuPy's Cython modules take these from `__pyx_capi__` when they are imported."""
    api = ctypes.pythonapi
    api.PyCapsule_GetName.restype, api.PyCapsule_GetName.argtypes = ctypes.c_char_p, [ctypes.py_object]
    api.PyCapsule_SetPointer.argtypes = [ctypes.py_object, ctypes.c_void_p]
    entries = [(runtime, *entry) for entry in for_runtime.items()]
    entries += [(driver, *entry) for entry in for_driver.items()]
    capsules = [module.__pyx_capi__[name] for module, name, _ in entries]
    source = [_trampoline(at, api.PyCapsule_GetName(capsule).decode()) for at, capsule in enumerate(capsules)]
    library = ctypes.PyDLL(shared_library("\n".join([_PROLOGUE, *source]), [f"-I{sysconfig.get_path('include')}"]))
    library.set_functions(ctypes.py_object([function for *_, function in entries]))
    for at, (module, name, function) in enumerate(entries):
        api.PyCapsule_SetPointer(capsules[at], ctypes.cast(library[f"call_{at}"], ctypes.c_void_p))
        setattr(module, name, function)


def replace_compiler():
    """A module's "binary" becomes its source, which the emulated driver hands to g++."""
    import cupy

    def keep_source(source, options=(), arch=None, filename="", names=None, *_):
        return repr((source, options, tuple(names or ()))).encode(), {name: name for name in names or ()}

    class CheckedModule(cupy.RawModule):
        """Makes the checks that a real launch leaves out."""

        def get_function(self, name):
            function = super().get_function(name)
            wanted = state.handles[function.kernel.ptr].parameters

            def launch(grid, block, arguments):
                arrays = [each for each in arguments if isinstance(each, cupy.ndarray)]
                given = [
                    "*" + each.dtype.str[1:] if isinstance(each, cupy.ndarray) else np.asarray(each).dtype.str[1:]
                    for each in arguments
                ]
                given = [kind.replace("V", "c") for kind in given]  # a record is a class too
                assert given == wanted, f"{name} takes {wanted}, and was given {given}"
                assert all(each.flags.c_contiguous for each in arrays), f"{name} was given a strided array"
                assert all(state.owner(each.data.ptr) == state.current for each in arrays if each.size)
                function(grid, block, arguments)

            launch.kernel = function.kernel
            return launch

    cupy.cuda.compiler._compile_using_nvrtc_no_warning = keep_source
    cupy.RawModule = CheckedModule
