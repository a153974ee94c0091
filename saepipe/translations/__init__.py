"""The report's languages. Each is one gettext catalogue in this folder, and needs no code."""
