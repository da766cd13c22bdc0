"""The manual as a site. `make docs` builds it into site/, and fails on a broken link."""

from importlib import metadata

project, copyright = "Tailrace", "The Tailrace developers"
release = metadata.version("tailrace")

extensions = ["myst_parser"]
myst_heading_anchors = 4
smartquotes = False  # It would turn the two hyphens of an option into a dash.

html_theme, html_title = "furo", f"Tailrace {release}"
html_show_sourcelink = False
