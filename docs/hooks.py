"""For MkDocs: a reference page for each public module, and formulas as MathML, which needs no script."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.structure.files import File

SUBMODULES = ["prepare", "mps", "montecarlo", "sampling", "mixed", "io", "states", "plot"]
SUBMODULES += [f"integrations.{host}" for host in ("qiskit", "quimb", "tenpy")]
PAGES = {name: f"reference/{name}.md" for name in ["randtrunc", *(f"randtrunc.{s}" for s in SUBMODULES)]}
FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')


def on_config(config):
    config.nav[-1]["Reference"] += [{name.rpartition(".")[2]: path} for name, path in PAGES.items()]


def on_files(files, config):
    for name, path in PAGES.items():
        files.append(File.generated(config, path, content=f"# {name}\n\n::: {name}\n"))


def on_page_content(content, **_):
    def mathml(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return FORMULA.sub(mathml, content)
