"""Settings for `scripts/docs`. The README is the first page, and its table the contents."""

import re

project = html_title = "sgtransform"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "cluster/README.md", "docs/*.md"]
default_role, myst_heading_anchors = "code", 3
autodoc_member_order, autodoc_typehints = "bysource", "none"
toc_object_entries_show_parents = "hide"
html_theme, html_show_copyright, html_show_sourcelink = "furo", False, False


def add_contents(app, name, source):
    if name == root_doc:
        pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\) \|", source[0], re.M)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n{entries}```\n"


def setup(app):
    app.connect("source-read", add_contents)
