"""The two forms that a report is saved in: an HTML page and a workbook."""
