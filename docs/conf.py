"""Settings for Sphinx. Formulas become MathML when the site is built, so that its pages load nothing from elsewhere."""

from docutils import nodes
from latex2mathml.converter import convert

project = "stochuq"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # so that prices stay text
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = False  # so that arguments which are described together are listed once

html_theme = "furo"
html_title = "stochuq"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]


def write_formula(writer, node):
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    formula = formula.replace("<mi>ln</mi>", '<mo lspace="0.17em" rspace="0.17em">ln</mo>')  # or "ln 2" runs together
    writer.body.append(f'<div style="overflow-x: auto; padding: 0.5em 0">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
