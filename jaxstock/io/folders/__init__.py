"""Folders and workbooks with no assessment file: what each table is, and a first model."""
