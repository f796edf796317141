"""The libraries that only some calls need."""

import importlib
import sys
from typing import Any


def require(module: str, extra: str) -> Any:
    """Imports a module, or says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}: install colocate-db[{extra}]") from error


def is_instance(value: object, module: str, *classes: str) -> bool:
    """As `isinstance`, without importing a large library that the caller does not use."""
    loaded = sys.modules.get(module)
    return isinstance(value, tuple(getattr(loaded, name, ()) for name in classes))
