"""Importing Brian2 outside the main thread, where Python forbids the Ctrl-C handler that it installs.

bgbrian never uses that handler. Any of its modules may be the first to import Brian2, hence the import hook.
"""

import signal
import sys
import threading
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any


def allow_in_any_thread() -> None:
    if "brian2" not in sys.modules:
        sys.meta_path.insert(0, _Finder())


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name) if name == "brian2" and not _is_main_thread() else None
        if spec and spec.origin:
            spec.loader = _LoaderWithoutHandler(name, spec.origin)
        return spec


class _LoaderWithoutHandler(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        install = signal.signal
        signal.signal = lambda *arguments: install(*arguments) if _is_main_thread() else None
        try:
            super().exec_module(module)
        finally:
            signal.signal = install
