"""A hook for mkdocs: it gives the site the layout of the repository, and shows notebooks as pages.

The same relative links then work on GitHub and in the site, also those to the README, the model cards and results/.
"""

import html
import json
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]
PUBLISHED = (
    *("README.md", "CONTRIBUTING.md", "CHANGELOG.md", "LICENSE", "CITATION.cff"),
    *("docs/**/*.*", "checkpoints/*.md", "notebooks/*.ipynb", "results/*.*"),
    *("examples/**/*.py", "examples/**/*.yaml", "examples/*.csv"),
)


class NotebookFile(File):
    def is_documentation_page(self) -> bool:
        return True

    @property
    def content_string(self) -> str:
        cells = json.loads((ROOT / self.src_uri).read_text("utf-8"))["cells"]
        source = f"To run this page, open `{self.src_uri}` of a clone in Jupyter."
        return "\n\n".join([*map(cell_markdown, cells), "---", source])


def cell_markdown(cell: dict[str, Any]) -> str:
    source = "".join(cell["source"])
    if cell["cell_type"] == "markdown":
        return source
    outputs = [f'<div class="notebook-output">{output_html(output)}</div>' for output in cell["outputs"]]
    return "\n\n".join([f"```python\n{source}\n```", *outputs])


def output_html(output: dict[str, Any]) -> str:
    data = {kind: "".join(lines) for kind, lines in output.get("data", {"text/plain": output.get("text")}).items()}
    if "image/png" in data:
        return f'<img alt="The picture that this cell draws" src="data:image/png;base64,{data["image/png"].strip()}">'
    return data.get("text/html") or f"<pre>{html.escape(data['text/plain'])}</pre>"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Replace the files of docs/ by those of PUBLISHED, and keep the theme's."""
    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
    for path in sorted({path for pattern in PUBLISHED for path in ROOT.glob(pattern)}):
        file_class = NotebookFile if path.suffix == ".ipynb" else File
        name = path.relative_to(ROOT).as_posix()
        files.append(file_class(name, str(ROOT), config.site_dir, False, inclusion=InclusionLevel.INCLUDED))
    return files
