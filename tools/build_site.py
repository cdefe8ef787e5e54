"""Builds the docs site in _docs from the notebooks' saved outputs, and fails on a broken link or formula."""

import html
import re
import shutil
import subprocess
import sys
import tempfile
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from fastcore.nbio import read_nb, write_nb
from math_core import LatexError, LatexToMathML
from nbdev import processors
from nbdev.frontmatter import FrontmatterProc
from nbdev.process import NBProcessor

ROOT = Path(__file__).resolve().parent.parent

# nbdev's own choice of steps also runs the notebooks, and links to a repository's address.
STEPS = [FrontmatterProc, processors.populate_language, processors.strip_ansi, processors.rm_export, processors.hide_]

# How smalldocs leaves a formula, and the tags that would fetch KaTeX to typeset it.
FORMULA = re.compile(r'(class="math (inline|display)"[^>]*>)\s*\\[(\[]([^<]*)\\[)\]]\s*(?=</)')
KATEX = re.compile(r'<(?:link|script) [^>]*"https://[^"]*/katex@[^>]*>(?:</script>)?')


def stage(notebooks: Path, folder: Path) -> None:
    "Copy the pages and assets to `folder`, without nbdev's directives and hidden cells."
    shutil.copytree(notebooks, folder, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    shutil.copy(ROOT / "CONTRIBUTING.md", folder)
    for path in folder.rglob("*.ipynb"):
        notebook = read_nb(path)
        NBProcessor(nb=notebook, procs=STEPS, rm_directives="quarto").process()
        for cell in notebook.cells:
            # That file is above nbs/ in the checkout, and at the top of the site.
            cell.source = cell.source.replace("../CONTRIBUTING.md", "CONTRIBUTING.md")
            if cell.cell_type == "raw":  # only Quarto would rename the page, and both renderers must agree
                cell.source = re.sub(r"(?m)^output-file: .*\n", "", cell.source)
        write_nb(notebook, path)


def write_sample_report(target: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "copula_abp", "demo"], cwd=scratch, check=True, stdout=subprocess.DEVNULL)
        shutil.copy(Path(scratch) / "abp-demo" / "report.html", target)


def render(folder: Path) -> Path:
    "Render a staged folder, with Quarto if it is installed, and return the site's folder."
    if quarto := shutil.which("quarto"):
        command = [quarto, "render", "--no-execute", "-M", "html-math-method:mathml"]
    else:
        command = [sys.executable, "-m", "smalldocs.cli", "render", "-q"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "_docs"


def typeset(page: Path) -> None:
    "Turn a page's TeX into MathML, which a browser sets by itself: reading the site then needs no network."
    converter = LatexToMathML(fancy_error=False)

    def mathml(found: re.Match[str]) -> str:
        tag, kind, tex = found[1], found[2], html.unescape(found[3])
        try:
            return tag + converter.convert_with_local_state(tex, displaystyle=kind == "display")
        except LatexError as error:
            sys.exit(f"Broken formula in {page.name}: {tex}\n  {error}")

    page.write_text(FORMULA.sub(mathml, KATEX.sub("", page.read_text(encoding="utf-8"))), encoding="utf-8")


class Page(HTMLParser):
    "The links that leave a page, and the anchors that it offers."

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.links: list[str] = []
        self.anchors: set[str] = {""}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.links += [value for name, value in attrs if value and name in ("href", "src")]
        self.anchors |= {value for name, value in attrs if value and name == "id"}


def broken_links(site: Path) -> list[str]:
    "Each link to a file or an anchor that the site does not have, as 'page: link'."
    site = site.resolve()
    pages = {path: Page(path) for path in sorted(site.rglob("*.html"))}

    def works(path: Path, link: str) -> bool:
        url = urlsplit(link)
        if url.scheme or url.netloc:
            return True
        target = (path.parent / unquote(url.path)).resolve() if url.path else path
        if target.is_dir():
            target /= "index.html"
        if target in pages:
            return unquote(url.fragment) in pages[target].anchors
        return target.is_file() and target.is_relative_to(site)

    broken = [(path, link) for path, page in pages.items() for link in set(page.links) if not works(path, link)]
    return sorted(f"{path.relative_to(site).as_posix()}: {link}" for path, link in broken)


def build(site: Path, notebooks: Path = ROOT / "nbs") -> None:
    "Replace the folder `site` with the site. Exit with a list of its broken links, if it has any."
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "pages"
        stage(notebooks, folder)
        write_sample_report(folder / "sample_report.html")
        rendered = render(folder)
        for page in rendered.rglob("*.html"):
            typeset(page)
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(rendered, site)
    if broken := broken_links(site):
        sys.exit("\n  ".join(["Broken links:", *broken]))


if __name__ == "__main__":
    build(ROOT / "_docs")
    print("Built _docs. To read it, with search: python -m http.server --bind 127.0.0.1 --directory _docs")
