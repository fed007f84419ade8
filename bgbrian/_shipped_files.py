"""Where the `models` and `protocols` folders are, in a wheel or in a checkout."""

import tomllib
from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent

MODELS = _ROOT / "models"
PROTOCOLS = _ROOT / "protocols"


def papers() -> list[str]:
    return sorted(path.stem for path in PROTOCOLS.glob("*.toml"))


def title_of(paper: str) -> str:
    return tomllib.loads((PROTOCOLS / f"{paper}.toml").read_text("utf-8"))["title"]
