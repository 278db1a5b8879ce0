"""The book's own Sphinx extension."""


def drop_thebe(app, pagename, templatename, context, doctree):
    """Jupyter Book adds Thebe's script twice even when it is off, an error on every page."""
    for files in (context.get("script_files", []), context.get("css_files", [])):
        files[:] = [f for f in files if "thebe" not in f"{f.filename}{f.attributes}".lower()]


def setup(app):
    app.connect("html-page-context", drop_thebe, priority=900)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
