"""A Markdown extension for the manual: pages from the repository's root, and LaTeX as MathML."""

import html
import re
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor
from markdown.preprocessors import Preprocessor

_ROOT = Path(__file__).parents[1]
_INCLUDE = re.compile(r"<!-- include (\w+\.md) -->")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)

# Otherwise the reference shows the package's own cached properties as methods.
griffe.stdlib_decorators["lt_jax._cached.cached_property"] = {"cached", "property"}


class _RootPages(Preprocessor):
    """Replace a page `<!-- include NAME.md -->` by that file, whose links start at the root."""

    def run(self, lines: list[str]) -> list[str]:
        if not (include := _INCLUDE.fullmatch(lines[0])):
            return lines
        return (_ROOT / include[1]).read_text("utf-8").replace("](docs/", "](").split("\n")


class _Formulas(Postprocessor):
    """Render each formula, so that the site needs no script and no font for it."""

    def run(self, text: str) -> str:
        return _FORMULA.sub(_rendered, text)


def _rendered(formula: re.Match[str]) -> str:
    tag, latex = formula[1], html.unescape(formula[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if "\\" in mathml:  # the converter passes on a command that it does not know
        raise ValueError(f"This formula has a command that cannot be rendered: {latex}")
    # Browsers put no space round a function's name, and too much round a slash.
    mathml = re.sub(r"<mi>(sin|cos)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
    mathml = mathml.replace("<mo>&#x0002F;</mo>", "<mi>/</mi>")
    return f'<{tag} class="formula">{mathml}</{tag}>'


class Manual(Extension):
    """The extension that `mkdocs.yml` names."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_RootPages(md), "root-pages", 100)
        md.postprocessors.register(_Formulas(md), "formulas", 1)
