"""Reading people's meter and price files.

The way in is a scenario file or ``essm data inspect``; the modules here are internal. A file
passes through them in this order:

    text or workbook -> table, stamps and layouts, or nem12 -> readings -> intervals -> series

``reader`` leads the way, and ``survey`` takes it for every column of a file.
"""

__all__: list[str] = []
