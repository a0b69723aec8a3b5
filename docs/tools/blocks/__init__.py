"""The generated parts of pages. Each function returns Markdown; `refresh.py` calls them."""
