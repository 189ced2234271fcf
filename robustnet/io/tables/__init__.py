"""Cells and tables, from text files and workbooks. Nothing here knows about banks."""
