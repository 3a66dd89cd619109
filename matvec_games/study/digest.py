"""A hash of everything that a value holds and of the code that it runs, alike in every process.

A pickle will not do: it names functions and classes without their code, and an object may leave
state out of it. Installed libraries count by when they were installed, and all other code by its
bytecode, which a class typed in a notebook has too.
"""

import copyreg
import dis
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from types import (
    CellType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]
_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes)
_CODE_PARTS = "argcount posonlyargcount kwonlyargcount flags code consts names varnames freevars"
# What Python records about a class or module, and that says nothing more about what it does.
_BOOKKEEPING = {
    *("__annotations__", "__builtins__", "__cached__", "__doc__", "__file__", "__firstlineno__"),
    *("__loader__", "__module__", "__path__", "__spec__", "__warningregistry__", "__slotnames__"),
    *("__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "_abc_impl"),
}


class Opaque(Exception):
    """Part of a value cannot be read, so a change to it would go unseen."""


def digest(value: Any) -> str:
    """Equal digests mean equal data and code. Raises `Opaque` where that cannot be told."""
    try:
        return _Walk().digest(value)
    except RecursionError:
        raise Opaque("objects that are nested too deeply") from None
    except (AttributeError, TypeError, ValueError) as error:  # it breaks Python's own conventions
        raise Opaque(f"an object that cannot be inspected ({error})") from error


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, str]] = {}  # it holds each value, so no id is used twice
        self._depth = 0

    def digest(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return repr(value)
        if id(value) not in self._seen:
            self._depth += 1
            self._seen[id(value)] = value, f"the ancestor at depth {self._depth}"
            if type(value) in (set, frozenset):
                parts = ["set", *sorted(map(self.digest, value))]
            else:
                parts = [self.digest(part) for part in _parts(value)]
            self._seen[id(value)] = value, hashlib.sha256(repr(parts).encode()).hexdigest()
            self._depth -= 1
        return self._seen[id(value)][1]


def _parts(value: Any) -> list[Any]:
    """The kind of the value, and the smaller values that make it up."""
    kind = type(value)
    if kind in (list, tuple):
        return [kind.__name__, *value]
    if kind in (dict, MappingProxyType):
        return ["dict", *value.items()]
    if kind in (np.ndarray, np.memmap):
        return ["array", str(value.dtype), value.shape, _entries(value)]
    if isinstance(value, ModuleType):
        return ["module", value.__name__, _release(value.__name__) or _members(value)]
    if isinstance(value, type | FunctionType) and (name := _installed_name(value)):
        return ["installed", name]
    if isinstance(value, type):
        return ["class", value.__qualname__, kind, value.__bases__, _members(value)]
    if kind is FunctionType:
        defaults = value.__defaults__, value.__kwdefaults__
        return ["function", value.__code__, defaults, value.__closure__, vars(value), *_used(value)]
    if kind is CodeType:
        names = [*_CODE_PARTS.split(), "exceptiontable"]
        return ["code", *(getattr(value, f"co_{name}") for name in names)]
    if kind is CellType:
        return ["cell"] if value == CellType() else ["cell", value.cell_contents]
    if kind is MethodType:
        return ["method", value.__func__, value.__self__]
    if kind is property:
        return ["property", value.fget, value.fset, value.fdel]
    if kind is cached_property:
        return ["cached property", value.func]
    if kind in (staticmethod, classmethod):
        return [kind.__name__, value.__func__]
    if kind in (MemberDescriptorType, GetSetDescriptorType):
        return ["slot", value.__name__]
    return _object_parts(value)


def _entries(array: np.ndarray) -> Any:
    if array.dtype.hasobject:
        return array.tolist()
    hashed = hashlib.sha256()
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    piece: Any
    for piece in np.nditer(array, flags, order="C"):  # in pieces, since it may not fit in memory
        hashed.update(piece.tobytes())
    return hashed.hexdigest()


def _members(owner: type | ModuleType) -> dict[str, Any]:
    return {name: part for name, part in vars(owner).items() if name not in _BOOKKEEPING}


def _attributes(value: Any) -> list[tuple[str, Any]]:
    """Those in the dictionary and in slots, whatever the object's own `__getstate__` leaves out."""
    state: Any = object.__getstate__(value)
    named, slots = state if isinstance(state, tuple) else (state, None)
    attributes = (named or {}) | (slots or {})
    return [
        (name, attributes[name]) for name in sorted(attributes) if not _is_our_cache(value, name)
    ]


def _is_our_cache(value: Any, name: str) -> bool:
    """What our own objects work out during a run does not change them."""
    member = getattr(type(value), name, None)
    return isinstance(member, cached_property) and member.func.__module__.startswith(f"{_PACKAGE}.")


def _object_parts(value: Any) -> list[Any]:
    """Its class and attributes, and what else it holds, which only pickle's protocol can reach."""
    kind = type(value)
    reducer = copyreg.dispatch_table.get(kind)
    try:
        reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:
        raise Opaque(f"a {kind.__module__}.{kind.__qualname__}") from error
    if isinstance(reduced, str):  # the name of a global, such as a function with a cache
        module = getattr(value, "__module__", None) or kind.__module__
        if release := _release(module):
            return ["installed", module, reduced, release]
        if not hasattr(value, "__wrapped__"):
            raise Opaque(f"the compiled object {reduced}")
        return ["wrapper", kind, _attributes(value)]
    build, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
    hooks = ("__reduce_ex__", "__reduce__", "__getstate__")
    is_plain = not reducer and all(getattr(kind, hook) is getattr(object, hook) for hook in hooks)
    held = build, arguments, None if is_plain else state, list(items or ()), list(pairs or ())
    return ["object", kind, _attributes(value), held]


def _used(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """The globals that a function reads, and the modules that it imports."""
    scope = function.__globals__
    if release := _release(scope.get("__name__")):
        yield "library", release
        return
    for step in _instructions(function.__code__):
        name, is_global = step.argval, step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
        if is_global and name in scope:
            yield name, scope[name]
        elif is_global and name in ("eval", "exec", "globals", "__import__"):
            raise Opaque(f"a call of {name} in {function.__qualname__}")
        elif step.opname == "IMPORT_NAME":
            if not (module := _release(name) or sys.modules.get(name)):
                raise Opaque(f"an import inside {function.__qualname__}")
            yield name, module


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _installed_name(code: Any) -> tuple[str, str, str] | None:
    """For a function or class that its name stands for: not a closure, nor one made at run time."""
    found = sys.modules.get(code.__module__)
    for name in code.__qualname__.split("."):
        found = getattr(found, name, None)
    is_native = isinstance(code, type) and code.__flags__ & (1 << 8)  # Py_TPFLAGS_IMMUTABLETYPE
    release = _release(code.__module__) if found is code or is_native else None
    return (code.__module__, code.__qualname__, release) if release else None


def _release(module: str | None) -> str | None:
    """What changes when a module's library is installed again. None for the user's own code."""
    top = (module or "").partition(".")[0]
    if top == _PACKAGE:
        return _own_source()
    if top in ("", "__main__"):
        return None
    if top in sys.modules:
        spec = getattr(sys.modules[top], "__spec__", None)
    else:
        spec = importlib.util.find_spec(top)
    return _release_at(top, spec.origin) if spec and spec.origin else None


@cache
def _release_at(package: str, origin: str) -> str | None:
    if origin in ("built-in", "frozen"):
        return sys.version
    path = Path(origin)
    if any(map(path.is_relative_to, [*site.getsitepackages(), site.getusersitepackages()])):
        # Installing again rewrites the file, also where the version stays the same.
        return f"{package} as installed at {path.stat().st_mtime_ns}"
    is_standard = package in sys.stdlib_module_names
    return (
        sys.version if is_standard and path.is_relative_to(sysconfig.get_path("stdlib")) else None
    )


@cache
def _own_source() -> str:
    """A checkout changes between releases, so its version would not be enough."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
