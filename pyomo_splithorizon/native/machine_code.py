"""Compile a translated function for this processor, keep the result on disk, and call it."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import inspect
import os
import re
import struct
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Parts = TypeVar("Parts", bound=tuple[Any, ...])
_ONE_AT_A_TIME = threading.Lock()  # LLVM's context is shared


def compiled(function: Function) -> Function:
    """Return the function as machine code, which is made when it is first called.

    It returns a float, 0.0 for None. The plain function stays at hand as `__wrapped__`.
    """
    made: dict[tuple[Any, ...], Any] = {}

    @functools.wraps(function)
    def run(*arguments: Any) -> float:
        words, packed = list[int](), _packer()
        kinds = tuple([packed(argument, words) for argument in arguments])
        if kinds not in made:
            with _ONE_AT_A_TIME:
                made[kinds] = made.get(kinds) or _loaded(function, kinds)
        return float(made[kinds][0](struct.pack(f"{len(words)}q", *words)))

    return cast(Function, run)


class Held:
    """A named tuple that is prepared once for many calls. See `held`."""

    def __init__(self, value: Any) -> None:
        self.words, self._arrays = list[int](), value  # keeps them alive
        self.kind = _packer()(value, self.words)
        vars(self).update(value._asdict())


def held(value: Parts) -> Parts:
    """Return a stand-in for a named tuple, which compiled functions take at a tenth of the cost."""
    return cast(Parts, Held(value))


@functools.cache
def _packer() -> Callable[[Any, list[int]], Any]:
    from .values import packed  # which loads llvmlite

    return packed


def _loaded(function: Callable[..., Any], kinds: tuple[Any, ...]) -> tuple[Any, Any]:
    """Return the entry point, and the engine that owns its code."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    machine = binding.Target.from_default_triple().create_target_machine(*processor, jit=True)

    home = Path(inspect.getfile(function)).parent
    sources = sorted([*home.glob("*.py"), *Path(__file__).parent.glob("*.py")])
    facts = (
        function.__qualname__,
        re.sub(r" at 0x\w+", "", repr(kinds)),
        processor,
        binding.llvm_version_info,
    )
    digest = hashlib.sha256(b"".join([repr(facts).encode(), *map(Path.read_bytes, sources)]))
    name = f"{function.__name__}.{digest.hexdigest()[:24]}.o"
    folders = [home / "__pycache__", *_user_cache()]
    code = next(filter(None, (_read(folder / name) for folder in folders)), None)
    if code is None:
        code = _object_code(function, kinds, machine)
        any(_write(folder / name, code) for folder in folders)

    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
    return signature(engine.get_function_address("entry")), engine


def _object_code(function: Callable[..., Any], kinds: tuple[Any, ...], machine: Any) -> bytes:
    from llvmlite import binding

    from .translate import translate

    module = binding.parse_assembly(str(translate(function, kinds)))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(2)
    tuning.loop_unrolling = tuning.loop_vectorization = False  # most loops here are short
    builder = binding.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _user_cache() -> list[Path]:
    """Return the folder to use if the installation is read-only, if the user has one."""
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    with contextlib.suppress(RuntimeError):
        return [Path(base or Path.home() / ".cache", "pyomo-splithorizon")]
    return []


def _read(path: Path) -> bytes | None:
    """Return a file's code, or None if it is missing or does not match its checksum."""
    with contextlib.suppress(OSError):
        data = path.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            return data[32:]
    return None


def _write(path: Path, code: bytes) -> bool:
    """Keep code in a file, and return whether that worked."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
            return True
    return False
