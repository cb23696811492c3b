"""Recognizes compiled objectives: ctypes pointers, Numba cfuncs and SciPy LowLevelCallables."""

import ctypes
from typing import Any

from cfo._problem.native import Native, open_capsule

_C_NAMES: dict[Any, str] = {
    ctypes.c_int: "int",
    ctypes.c_void_p: "void *",
    ctypes.c_longdouble: "long double",
    ctypes.POINTER(ctypes.c_longdouble): "long double *",
    ctypes.c_double: "double",  # last, because MSVC's long double is the same type
    ctypes.POINTER(ctypes.c_double): "double *",
}
# For each signature: whether it is in extended precision, and whether it takes user data.
_SIGNATURES = {
    "double (int, double *)": (False, False),
    "double (int, double *, void *)": (False, True),
    "long double (int, long double *)": (True, False),
    "long double (int, long double *, void *)": (True, True),
}


def as_native(func: Any) -> Native | None:
    """Find the C function behind `func`. Return None for a Python callable."""
    if isinstance(func, Native):
        return func
    if type(func).__name__ == "CFunc":
        pointer = func.ctypes
    else:
        pointer = func
    if isinstance(pointer, ctypes._CFuncPtr):  # type: ignore[attr-defined,unused-ignore]
        address = ctypes.cast(pointer, ctypes.c_void_p).value
        data = 0
        arguments = ", ".join(_c_name(kind) for kind in pointer.argtypes or ())
        signature = f"{_c_name(pointer.restype)} ({arguments})"
    elif isinstance(func, tuple) and hasattr(func, "signature"):
        address, data = open_capsule(tuple.__getitem__(func, 0))
        signature = func.signature
        if ctypes.c_int.__name__ == "c_long":  # on Windows, where SciPy spells int that way
            signature = signature.replace("(long,", "(int,")
    else:
        return None
    if signature not in _SIGNATURES or not address:
        raise TypeError(
            "a native func must point to a 'double (int, double *)' or a "
            f"'double (int, double *, void *)', got {signature!r} at address {address}. "
            "With ctypes, set its argtypes and restype."
        )
    extended, takes_data = _SIGNATURES[signature]
    if extended:
        return Native(func, 0, address, takes_data, data)
    return Native(func, address, 0, takes_data, data)


def _c_name(kind: object) -> str:
    return _C_NAMES.get(kind) or str(getattr(kind, "__name__", kind))
