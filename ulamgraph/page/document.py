"""Assembles one HTML file from the files in ``web/`` and a network's data."""

import html
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

from ulamgraph import files
from ulamgraph.errors import InputError
from ulamgraph.page.packing import Record

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./(\w+)\.js";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async function|function|class|const) (\w+))", re.MULTILINE)


@dataclass(frozen=True)
class Page:
    """An HTML page from ``view``. A notebook shows it inline, and ``save`` writes it to a file.

    Attributes:
        html: The whole document. It needs no server, and makes no request.
        n_nodes, n_links: The size of the network that it shows, which may be a halving.
        layers: The names of the layers that were computed for it.
        notes: Sentences on what was left out. The page shows them too.

    Example:
        >>> ug.view(ug.build(ug.Data([0, 1, 2, 1, 0], labels=True)), modes=1).layers
        ('stationary', 'mode 1')
    """

    html: str = field(repr=False)
    n_nodes: int
    n_links: int
    layers: tuple[str, ...]
    notes: tuple[str, ...]

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the page to a file, and return its path.

        Args:
            path: A name that ends in ``.html``. A file of that name is replaced.

        Example:
            >>> ug.view(ug.build(ug.Data([0, 1, 0], labels=True))).save("page.html").name
            'page.html'
        """
        path = page_path(path)
        with files.replacing(path) as temporary:
            temporary.write_text(self.html, "utf-8")
        return path

    def _repr_html_(self) -> str:
        """Return the page for a notebook, in an iframe that isolates its styles and scripts."""
        return (
            '<iframe title="An Ulam network" sandbox="allow-scripts" '
            f'style="width:100%;height:780px;border:0" srcdoc="{html.escape(self.html)}"></iframe>'
        )


def page_path(name: str | os.PathLike[str]) -> Path:
    """Return ``name`` as a path, after checking that it ends in .html and can be written."""
    path = Path(name)
    with suppress(RuntimeError):  # An unknown "~user" stays, and is reported as a missing folder.
        path = path.expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A browser needs a page's name to end in .html, and not {path.name!r}.")
    files.require_writable(path)
    return path


def document(data: Record) -> str:
    """Return the HTML of a page, with its CSS, its JavaScript and ``data`` inlined."""
    # Escape every "<", so that a user's text cannot close the script element that holds the data.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    style = f"<style>\n{_read_asset('page.css')}</style>"
    scripts = (
        f'<script id="data" type="application/json">{text}</script>\n'
        f'<script type="module">\n{"".join(_bundle("main", {}).values())}</script>'
    )
    template = _read_asset("page.html")
    return template.replace("<!-- style -->", style).replace("<!-- scripts -->", scripts)


def _bundle(name: str, bundled: dict[str, str]) -> dict[str, str]:
    """Add the JavaScript module ``name`` to ``bundled``, after its imports, and return that dict.

    A page opened from disk may not fetch modules. So each module becomes a function scope that is
    assigned to the constant ``$name``, and its imports read those constants.
    """
    source = _read_asset(f"{name}.js")
    for _, other in _IMPORT.findall(source):
        if other not in bundled:
            _bundle(other, bundled)
    exports = ", ".join(export for _, export in _EXPORT.findall(source))
    body = _EXPORT.sub(r"\1", _IMPORT.sub(r"const \1 = $\2;", source))
    bundled[name] = f"const ${name} = (() => {{\n{body}return {{ {exports} }};\n}})();\n"
    return bundled


def _read_asset(name: str) -> str:
    """Return the text of the file ``name`` in the package's folder ``web/``."""
    return (resources.files("ulamgraph.page") / "web" / name).read_text("utf-8")
