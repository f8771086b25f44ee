"""Sphinx's settings. Build with: .venv/bin/sphinx-build -W docs build/manual"""

import sys
from importlib import metadata
from pathlib import Path

sys.path.append(str(Path(__file__).parent))

project, copyright = "DATeS", "the DATeS developers"
release = metadata.version("dates-da")

extensions = ["myst_nb", "sphinx.ext.autodoc", "generated_pages"]
exclude_patterns = ["__pycache__"]
html_theme, html_title = "furo", "DATeS"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout = "force", 600
nb_execution_raise_on_error = True

default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
