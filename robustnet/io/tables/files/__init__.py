"""From each kind of file to a `Sheet` of cells, and from rows back to a workbook."""
