"""The stages of `read_table`: bytes to text, text or workbook to cells, cells to columns."""
