"""The settings of `make docs`. The source is the whole repository, so links work in both."""

from nonprobpy import __version__

project, release = "nonprobpy", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "vignettes/*.md", "vignettes/*.ipynb"]
default_role = "literal"

myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks are stored with their output, and the tests run them.

autodoc_default_options = {"members": True, "inherited-members": "BaseException,tuple"}
autodoc_typehints = "none"
add_module_names = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_extra_path = ["index.html"]
html_static_path = html_css_files = ["tables.css"]
html_show_copyright = html_copy_source = False
