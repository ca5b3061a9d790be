"""The built-in data: every CSV file of the data folder, named by its stem."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def built_in() -> dict[str, Path]:
    """Each name with its file. A wheel holds the folder inside the package, a checkout beside."""
    folder = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"
    return {path.stem: path for path in sorted(folder.glob("*.csv"))}
