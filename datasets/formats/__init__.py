"""From the bytes of a text file or a workbook to the table that it holds."""
