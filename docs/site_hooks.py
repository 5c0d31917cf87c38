"""For MkDocs: the README is the home page, and the examples that pages link to are copied in as text."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent


def on_files(files: Files, config: Any) -> Files:
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    for path in (ROOT / "examples").rglob("*.py"):
        files.append(File.generated(config, f"{path.relative_to(ROOT).as_posix()}.txt", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./(examples/[^)]+)\)", r"](\1.txt)", markdown.replace("](../README.md", "](index.md"))
