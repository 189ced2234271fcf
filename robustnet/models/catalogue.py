"""Find the models in this folder, so that a new one needs no entry in any list."""

import importlib
import inspect
import pkgutil

from robustnet import models
from robustnet.errors import InputError
from robustnet.models.base import Model


def models_by_flag() -> dict[str, type[Model]]:
    """Those that a command line can name, in the order of the alphabet."""
    found: dict[str, type] = {}
    for file in pkgutil.iter_modules(models.__path__):
        module = importlib.import_module(f"{models.__name__}.{file.name}")
        for _, kind in inspect.getmembers(module, inspect.isclass):
            # A flag that is only inherited would name the parent.
            flag = vars(kind).get("flag") if issubclass(kind, Model) else None
            if flag is not None and found.setdefault(flag, kind) is not kind:
                raise InputError(f"{found[flag].__name__} and {kind.__name__} share a flag.")
    return dict(sorted(found.items()))
