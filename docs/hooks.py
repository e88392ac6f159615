"""For MkDocs: a reference page for each public module, and formulas as MathML, which needs no script."""

import html
import re

import griffe
import markdown
from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

SUBMODULES = ["prepare", "mps", "montecarlo", "sampling", "mixed", "io", "states", "plot"]
SUBMODULES += [f"integrations.{host}" for host in ("qiskit", "quimb", "tenpy")]
PAGES = {name: f"reference/{name}.md" for name in ["randtrunc", *(f"randtrunc.{s}" for s in SUBMODULES)]}
RETURNED_SHAPE = re.compile(r"(?<=Returns\n-------\n).*shape.*")
BARE_RETURN = re.compile(r'<div class="doc-md-description">\s*</div>')
FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')


class PlainParameters(griffe.Extension):
    """Griffe gives parameters on one line one type, and takes the first of {choices} for the default.

    It also takes a returned "ndarray, shape (d,)" for Python, and prints it as a tuple with no type.
    """

    def on_instance(self, *, obj, **_):
        def one_each(match):
            return "".join(f"{name}\n{match[2]}" for name in match[1].split(", "))

        if obj.docstring:
            text = re.sub(r"(?m)^(\w+ : )\{(.*)\}", r"\1one of \2", obj.docstring.value + "\n")
            text = RETURNED_SHAPE.sub(lambda match: match[0].replace(" ", "\N{NO-BREAK SPACE}"), text)
            obj.docstring.value = re.sub(
                r"(?m)^([\w*]+(?:, [\w*]+)+)\n((?:    .*\n)+)", one_each, text
            ).rstrip()


class NoRawHtml(markdown.Extension):
    """A bracket such as <a|M|b> is text. As a tag it would vanish from the page."""

    def extendMarkdown(self, md):
        md.preprocessors.deregister("html_block")
        md.inlinePatterns.deregister("html")


def on_config(config):
    config.markdown_extensions.append(NoRawHtml())
    config.nav[-1]["Reference"] += [{name.rpartition(".")[2]: path} for name, path in PAGES.items()]


def on_files(files, config):
    for name, path in PAGES.items():
        files.append(File.generated(config, path, content=f"# {name}\n\n::: {name}\n"))


def on_page_content(content, **_):
    def mathml(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    if BARE_RETURN.search(content):
        raise PluginError("a docstring has a parameter or a result with no description; write one")
    return FORMULA.sub(mathml, content)
