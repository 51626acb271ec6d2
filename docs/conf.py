"""The manual as a site, for `make docs`."""

project = html_title = "sbml_pathint"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
default_role = "code"
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": "BaseException, tuple, object"}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True


def setup(app):
    def hide_constructor(app, what, name, *rest):
        """Leave out the arguments of the classes that users get from functions, and never call themselves."""
        return ("", None) if what == "class" and not name.endswith("LogLikelihood") else None

    app.connect("autodoc-process-signature", hide_constructor)
