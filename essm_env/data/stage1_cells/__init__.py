"""From bytes to cells: text or a workbook, and the table in it with its headers."""
