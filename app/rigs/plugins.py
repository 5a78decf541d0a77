"""Classes that a rig file names."""

import hashlib
import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from app.errors import InputError


def load_class(target: str, base: type, folder: Path, where: str) -> Any:
    """`target` is "file.py:Class", relative to `folder`, or "package.module:Class". `where` starts any message."""
    module_name, colon, class_name = target.rpartition(":")
    if not colon or not module_name:
        raise InputError(f'{where}: "{target}" must be "file.py:Class" or "package.module:Class"')
    try:
        is_file = module_name.endswith(".py")
        module = _import_file((folder / module_name).resolve()) if is_file else importlib.import_module(module_name)
    except Exception as error:
        raise InputError(f"{where}: {module_name} cannot be imported: {type(error).__name__}: {error}") from None
    found = getattr(module, class_name, None)
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{where}: {module_name} has no subclass of {base.__name__} named '{class_name}'")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{where}: {class_name} must define {', '.join(missing)}")
    return found


def _import_file(path: Path) -> ModuleType:
    source = path.read_bytes()
    # Named by content, so that an edited file is read again.
    name = f"ipmsm_bench_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
