"""Puts each example's code and output above its picture in examples.md.

The build runs the examples, so their output is never stale. It is cached until the example or the
package changes. With MATVEC_GAMES_SKIP_EXAMPLES=1, none is run.
"""

import hashlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from mkdocs.exceptions import PluginError

ROOT = Path(__file__).parents[2]
_CACHE = ROOT / ".examples_cache"
_OPTIONAL = r"ModuleNotFoundError: No module named '(torch|jax|dask|pandas|pyproximal)'"


def _output(example: Path) -> str:
    sources = [example, *sorted((ROOT / "matvec_games").rglob("*.py"))]
    kept = _CACHE / hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    if kept.exists():
        return kept.read_text(encoding="utf-8")
    if os.environ.get("MATVEC_GAMES_SKIP_EXAMPLES"):
        return "(not run in this build)"
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, str(example)]
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, encoding="utf-8"
        )
    if done.returncode:
        if missing := re.search(_OPTIONAL, done.stderr):
            return f"(not run in this build, which lacks {missing[1]})"
        raise PluginError(f"{example.name} failed:\n{done.stderr}")
    _CACHE.mkdir(exist_ok=True)
    kept.write_text(done.stdout, encoding="utf-8")
    return done.stdout


def _expanded(entry: str) -> str:
    if not (link := re.search(r"\]\((examples/\w+\.py)\)", entry)):
        return entry
    example = ROOT / "docs" / link[1]
    blocks = f"````python\n{example.read_text(encoding='utf-8').strip()}\n````\n\n"
    if output := _output(example).rstrip():
        blocks += f'````text title="Output"\n{output}\n````\n\n'
    words, mark, picture = entry.partition("![")
    return f"{words}\n{blocks}{mark}{picture}"


def on_page_markdown(markdown: str, *, page: Any, **_: Any) -> str:
    if page.file.src_uri != "examples.md":
        return markdown
    for example in (ROOT / "docs" / "examples").glob("*.py"):
        if f"(examples/{example.name})" not in markdown:
            raise PluginError(f"{example.name} has no entry in docs/examples.md")
    return "".join(map(_expanded, re.split(r"(?m)^(?=## )", markdown)))
