"""Find the models in this folder, so that a new one needs no entry in any list."""

import importlib
import inspect
import pkgutil

from robustnet import models
from robustnet.models.base import Model


def models_by_flag() -> dict[str, type[Model]]:
    """Those that a command line can name, in the order of the alphabet."""
    found: dict[str, type[Model]] = {}
    for file in pkgutil.iter_modules(models.__path__):
        module = importlib.import_module(f"{models.__name__}.{file.name}")
        for _, kind in inspect.getmembers(module, inspect.isclass):
            # A flag that is only inherited would name the parent.
            if issubclass(kind, Model) and vars(kind).get("flag") is not None:
                found[vars(kind)["flag"]] = kind
    return dict(sorted(found.items()))
