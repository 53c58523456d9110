"""The documentation site. `make docs` builds it into build/docs, and fails on any warning."""

import importlib
import inspect
import re
from html import escape

from docutils import nodes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath
from pygments.lexers import TextLexer

import wtgym

project, release, copyright = "wtgym", wtgym.__version__, "the wtgym authors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_copy_source = "furo", f"wtgym {release}", False
html_static_path, html_css_files = ["_static"], ["site.css"]
smartquotes = False  # It would turn a flag's two hyphens into a dash.
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 600, True
nb_execution_in_temp, nb_output_stderr = True, "remove"
default_role, napoleon_include_special_with_doc = "code", False
# In this style, several names may share one description.
napoleon_use_param, napoleon_custom_sections = False, [("Attributes", "params_style")]
autodoc_member_order, autodoc_typehints, autodoc_inherit_docstrings = "bysource", "none", False
toc_object_entries_show_parents, html_math_renderer = "hide", "outlines"
PUBLIC = ("wtgym", "wtgym.theory", "wtgym.toolkit", "wtagents", "wtagents.learned", "wttrain")
NAMES = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, PUBLIC)
    for name in module.__all__
}
CLASSES = [value for value in NAMES.values() if inspect.isclass(value)]
# A class shows what it inherits from a private base of ours, since no other page does.
ELSEWHERE = {
    base.__name__
    for value in CLASSES
    for base in value.__mro__
    if base in CLASSES or not base.__module__.startswith(PUBLIC)
}
autodoc_default_options = {
    "members": True,
    "imported-members": True,
    "inherited-members": ",".join(ELSEWHERE),
}


def typeset(tag):
    """Mathematics as outlines, which look the same everywhere and need no script or font from elsewhere."""

    def visit(translator, node):
        tex = " ".join(node.astext().split())
        path = TextPath((0, 0), f"${tex}$", 110, FontProperties(math_fontfamily="cm"))
        left, bottom, width, height = path.get_extents().padded(3).bounds
        steps = " ".join(
            "Z" if code == path.CLOSEPOLY else " MLQC"[code] + " ".join(f"{x:.1f}" for x in points)
            for points, code in path.iter_segments()
        )
        translator.body.append(
            f'<{tag} class="math"><svg role="img" aria-label="{escape(tex)}" fill="currentColor" '
            f'viewBox="{left} {-bottom - height} {width} {height}" '
            f'style="width: {width / 100}em; vertical-align: {bottom / 100}em">'
            f'<path transform="scale(1 -1)" d="{steps}"/></svg></{tag}>'
        )
        raise nodes.SkipNode

    return visit, None


def need_docstrings(app):
    if missing := [each for name, value in NAMES.items() for each in undocumented(name, value)]:
        raise RuntimeError(f"These are public, but have no docstring: {', '.join(missing)}.")


def undocumented(name, value):
    """What has no docstring, of a function or class and the methods and properties that we gave it."""
    if (inspect.isclass(value) or inspect.isroutine(value)) and not value.__doc__:
        yield name
    for key, member in inspect.getmembers(value) if inspect.isclass(value) else ():
        function = getattr(member, "fget", member)
        ours = inspect.isroutine(function) and str(getattr(function, "__module__", "")).startswith(PUBLIC)
        if ours and not key.startswith("_") and not inspect.getdoc(member):
            yield f"{name}.{key}"


def adapt_docstring(app, what, name, value, options, lines):
    if what == "module" and name in PUBLIC:  # Their pages have introductions of their own.
        lines.clear()
    if what in ("property", "attribute", "data") and lines:
        lines[0] = lines[0].replace(": ", " — ")  # Napoleon takes whatever stands before a colon for a type.
    lines[:] = [re.sub(r"docs/([\w-]+)\.md", r":doc:`/\1`", line) for line in lines]


def skip_tuple_fields(app, what, name, value, skip, options):
    return str(getattr(value, "__doc__", "")).startswith("Alias for field number") or None


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("outlines", typeset("span"), typeset("div"))
    app.connect("builder-inited", need_docstrings)
    app.connect("autodoc-process-docstring", adapt_docstring, priority=400)  # Before Napoleon.
    app.connect("autodoc-skip-member", skip_tuple_fields)
