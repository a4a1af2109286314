"""MkDocs hooks, so that the pages that read well in the repository also make a site."""

import dataclasses
import inspect
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import nosepoint

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
GROUPS = {
    "tutorials": "Tutorials",
    "how-to": "How-to guides",
    "reference": "Reference",
    "explanation": "Explanation",
}
PYTHON_REFERENCE = "<!-- generated from the docstrings -->"
RELATIVE_LINK = re.compile(r"(?<=\]\()[^):#\s]+(?=[)#])")


def on_config(config: MkDocsConfig) -> None:
    """A page joins the navigation by being in a group's folder."""
    for page in DOCS.rglob("*.md"):
        if page.relative_to(DOCS).parts[0] not in GROUPS:
            raise PluginError(f"{page.relative_to(ROOT)}: move it to one of {', '.join(GROUPS)}")
    config.nav = [
        {"Home": "index.md"},
        *({title: _pages(folder)} for folder, title in GROUPS.items()),
    ]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """The README is the home page. A file that a page links to outside docs/ is copied in."""
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for page in files.documentation_pages():
        for link in RELATIVE_LINK.findall(page.content_string):
            target = _target(page, link)
            if _is_source(target) and not files.get_file_from_path(_address(target)):
                files.append(File.generated(config, _address(target), abs_src_path=str(target)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    def in_site(link: re.Match[str]) -> str:
        target = _target(page.file, link[0])
        if not (target.is_relative_to(DOCS) or _is_source(target)):
            return link[0]  # MkDocs reports it
        return Path(os.path.relpath(_address(target), Path(page.file.src_uri).parent)).as_posix()

    markdown = RELATIVE_LINK.sub(in_site, markdown)
    # In a table, GitHub needs a bar escaped even in code. Here the backslash would show.
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
    if PYTHON_REFERENCE in markdown:
        markdown = markdown.replace(PYTHON_REFERENCE, "\n\n".join(_python_reference()))
    return markdown


def _pages(group: str) -> list[str]:
    """In the order of their titles."""
    pages = sorted((DOCS / group).rglob("*.md"), key=lambda page: page.read_text("utf-8"))
    return [page.relative_to(DOCS).as_posix() for page in pages]


def _target(page: File, link: str) -> Path:
    return (Path(page.abs_src_path or "").parent / link).resolve()


def _is_source(target: Path) -> bool:
    return target.is_file() and target.is_relative_to(ROOT) and not target.is_relative_to(DOCS)


def _address(target: Path) -> str:
    if target == ROOT / "README.md":
        return "index.md"
    if _is_source(target):
        return f"source/{target.relative_to(ROOT).as_posix()}.txt"
    name = target.relative_to(DOCS).as_posix()
    return _pages(name)[0] if name in GROUPS else name


def _python_reference() -> Iterator[str]:
    public = [getattr(nosepoint, name) for name in nosepoint.__all__]
    classes = [each for each in public if inspect.isclass(each)]
    errors = [each for each in classes if issubclass(each, Exception)]
    parts = dict.fromkeys(part for each in classes for part in _parts(each) if part not in public)
    sections = {
        "Functions": [each for each in public if each not in classes],
        "Classes": [each for each in classes if each not in errors],
        "Parts of results": parts,
        "Errors": errors,
    }
    for title, members in sections.items():
        yield f"## {title}"
        yield from (f"::: {each.__module__}.{each.__name__}" for each in members)


def _parts(kind: type) -> Iterator[type]:
    """The records that a class holds in its public fields, and those that they hold."""
    for name, annotation in inspect.get_annotations(kind).items():
        for word in () if name.startswith("_") else re.findall(r"\w+", str(annotation)):
            part = getattr(sys.modules[kind.__module__], word, None)
            if part is not kind and (dataclasses.is_dataclass(part) or hasattr(part, "_fields")):
                yield part
                yield from _parts(part)
