"""How the command sets JAX up. JAX reads these variables on import, which some commands skip."""

import os
import warnings

from platformdirs import user_cache_dir


def configure_jax() -> None:
    os.environ["JAX_ENABLE_X64"] = "1"
    folder = os.environ.get("JAXGATE_CACHE") or user_cache_dir("jaxgate")
    if folder.lower() == "off":
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "0"
        return
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A cache that cannot be read or written only costs the time to compile.
    warnings.filterwarnings(
        "ignore", message="Error (reading|writing) persistent compilation cache"
    )
