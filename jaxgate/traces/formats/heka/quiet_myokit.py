"""Importing Myokit, which writes its settings under the home folder and may warn."""

import importlib
import os
import sys
import warnings
from tempfile import TemporaryDirectory
from types import ModuleType

_MODULE = "myokit.formats.heka"


def myokit_heka() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return importlib.import_module(_MODULE)
        except Exception:  # the home folder is missing or read-only, or the settings are broken
            return _away_from_home()


def _away_from_home() -> ModuleType:
    for loaded in [name for name in sys.modules if name.partition(".")[0] == "myokit"]:
        del sys.modules[loaded]
    variable = "USERPROFILE" if sys.platform == "win32" else "HOME"
    home = os.environ.get(variable)
    with TemporaryDirectory() as os.environ[variable]:
        try:
            return importlib.import_module(_MODULE)
        finally:
            del os.environ[variable]
            os.environ.update({} if home is None else {variable: home})
