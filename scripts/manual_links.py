"""A MkDocs hook that makes the manual's links to the rest of the repository work in the site.

Pages link to files outside docs/ by relative paths, as plain Markdown needs. Each such file or
folder becomes a page under repository/, and README.md becomes the home page. A link to something
that does not exist is left for MkDocs to report.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
# Code is matched first, so that what looks like a link inside it is skipped.
CODE_OR_LINK = re.compile(r"(?s)(`+).*?\1|(?<=\]\()(?!\w+:|/)(?P<path>[^)\s#]+)")
IMAGES = (".png", ".svg")


def site_path(path: Path) -> str:
    """Where MkDocs is to find a file or folder of the repository, relative to docs/."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS) and path.is_file():
        return path.relative_to(DOCS).as_posix()
    # Web servers often hide names that start with a dot.
    name = "/".join(["repository", *(part.lstrip(".") for part in path.relative_to(ROOT).parts)])
    if path.is_dir():
        return f"{name}/index.md"
    return name if path.suffix in (".md", *IMAGES) else f"{name}.md"


def as_markdown(path: Path) -> str:
    """A page as it is, a folder as a list of links, and any other file as a block of code."""
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        names = sorted(p.name for p in path.iterdir() if not p.name.startswith((".", "__pycache")))
        return title + "".join(f"- [`{name}`]({name})\n" for name in names)
    try:
        text = path.read_text(encoding="utf-8")
    except UnicodeDecodeError:
        return f"{title}This file is not UTF-8 text. Open it in the repository.\n"
    if path.suffix == ".md":
        return text
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{title}{fence}{path.suffix[1:]}\n{text}\n{fence}\n"


def relinked(path: Path) -> tuple[str, list[Path]]:
    """The page for a path, with its links as the site needs them, and the paths they lead to."""
    folder, targets = path if path.is_dir() else path.parent, []

    def relink(found: re.Match[str]) -> str:
        if not found["path"]:
            return found[0]
        target = (folder / found["path"]).resolve()
        if not (target.exists() and target.is_relative_to(ROOT)):
            return found[0]
        targets.append(target)
        return posixpath.relpath(site_path(target), posixpath.dirname(site_path(path)) or ".")

    return CODE_OR_LINK.sub(relink, as_markdown(path)), targets


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Rewrite the pages' links, and add all that they lead to."""
    waiting = [ROOT / "README.md", *(DOCS / page.src_uri for page in files.documentation_pages())]
    done = set()
    while waiting:
        path = waiting.pop()
        if path in done:
            continue
        done.add(path)
        file = files.get_file_from_path(site_path(path))
        if file is None:
            file = File.generated(
                config, site_path(path), abs_src_path=str(path), inclusion=InclusionLevel.NOT_IN_NAV
            )
            files.append(file)
        if file.is_documentation_page():
            file.content_string, targets = relinked(path)
            waiting += targets
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Rank the guides above the reference in a search, and leave out source files."""
    name = page.file.src_uri
    if name.startswith("reference/"):
        page.meta["search"] = {"boost": 0.25}
    elif name.startswith("repository/"):
        page.meta["search"] = {"exclude": True}
    return markdown
