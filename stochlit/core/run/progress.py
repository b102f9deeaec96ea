"""Progress bars, on standard error."""

import sys
from typing import Any

# Work that ends sooner than this many seconds shows no bar, unless one was asked for.
_DELAY = 2.0


def progress_bar(progress: bool | None, label: str, unit: str, total: int | None = None) -> Any:
    """A tqdm bar. `progress=None` shows it for long work in a terminal or a notebook."""
    from tqdm import tqdm

    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=label,
        unit=f" {unit}",
        total=total,
        leave=False,
        delay=0 if progress else _DELAY,
        disable=not (watched if progress is None else progress),
    )
