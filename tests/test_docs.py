"""The site builds with no broken link, and the README says what the overview notebook and the results say."""

import html
import json
import re
from pathlib import Path

import build_site
import pandas as pd
import pytest
import render_readme

ROOT = Path(__file__).parent.parent
READING_ORDER = ["tutorials", "model", "passport", "io", "evaluation", "interface"]


def text_of(page):
    return html.unescape(re.sub(r"<[^>]+>", "", page))


def cells(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


def test_site(tmp_path):
    build_site.build(tmp_path)
    notebooks = [path for folder in READING_ORDER for path in sorted((ROOT / "nbs" / folder).glob("*.ipynb"))]
    assert set(notebooks) == set((ROOT / "nbs").glob("[!.]*/*.ipynb")), "a new folder needs a section in _quarto.yml"
    names = [f"{path.parent.name}/{path.stem}.html" for path in notebooks]

    index = (tmp_path / "index.html").read_text(encoding="utf-8")
    sidebar = re.search(r'id="quarto-sidebar".*?</nav>', index, re.DOTALL)[0]
    assert re.findall(r'href="(?:\./)?(\w+/\w+\.html)"', sidebar) == names
    searched = json.loads((tmp_path / "search.json").read_text(encoding="utf-8"))
    assert set(names) <= {entry["href"].split("#")[0] for entry in searched}
    assert any("<mfrac>" in (tmp_path / name).read_text(encoding="utf-8") for name in names)
    assert "simulated" in (tmp_path / "sample_report.html").read_text(encoding="utf-8")

    for notebook, name in zip(notebooks, names, strict=True):
        page = (tmp_path / name).read_text(encoding="utf-8")
        text = text_of(page)
        assert "#|" not in text, name
        assert not re.search(r'<(script|link|img) [^>]*(src|href)="(https?:)?//', page), name
        assert not re.search(r'class="math [^>]*>(?!<math)', page), name
        for cell in cells(notebook):
            source = "".join(cell["source"])
            if source.startswith("#| exports"):
                assert render_readme.DIRECTIVE.sub("", source).split("\n")[0] in text, name
        written = notebook.read_text(encoding="utf-8")
        assert all(link in written for link in re.findall(r'<a [^>]*href="(http[^"#&]+)', page)), name


def test_a_broken_link_fails_the_build(tmp_path, monkeypatch):
    monkeypatch.setattr(build_site, "write_sample_report", lambda target: target.write_text("<p>A report</p>"))
    pages = tmp_path / "nbs"
    pages.mkdir()
    (pages / "_quarto.yml").write_text("project: {type: website, output-dir: _docs}")
    (pages / "index.md").write_text("## Here\n\n[good](#here) [page](gone.html) [anchor](#gone) ![picture](gone.png)")
    with pytest.raises(SystemExit) as failure:
        build_site.build(tmp_path / "site", pages)
    found = re.findall(r"index\.html: (?:\./)?(.*)", str(failure.value))
    assert sorted(found) == ["#gone", "gone.html", "gone.png"]


def test_a_formula_becomes_mathml_or_fails_the_build(tmp_path):
    page = tmp_path / "page.html"
    page.write_text(r'<span class="math inline">\(a &lt; b\)</span> <code>\(c\)</code>')
    build_site.typeset(page)
    assert "<mi>a</mi><mo>&lt;</mo><mi>b</mi>" in page.read_text() and r"<code>\(c\)</code>" in page.read_text()
    page.write_text(r'<div class="math display">\[\frak{1\]</div>')
    with pytest.raises(SystemExit, match=r"Broken formula in page\.html"):
        build_site.typeset(page)


def test_readme_is_rendered_from_the_notebook():
    for name, content in render_readme.render().items():
        assert (ROOT / name).read_bytes() == content, "run `make readme`"


def test_headline_figures_are_those_in_the_results(monkeypatch):
    (cell,) = [cell for cell in cells(render_readme.INDEX) if "#| label: headlines\n" in cell["source"]]
    monkeypatch.chdir(ROOT / "nbs")
    shown = []
    exec("".join(cell["source"]), {"pd": pd, "Path": Path, "Markdown": shown.append})
    assert shown == ["".join(output["data"]["text/markdown"]) for output in cell["outputs"]], "run `make readme`"


def test_readme_links_lead_to_files_in_the_checkout():
    links = render_readme.RELATIVE_LINK.findall((ROOT / "README.md").read_text(encoding="utf-8"))
    assert links and [link for link in links if not (ROOT / link.split("#")[0]).exists()] == []
