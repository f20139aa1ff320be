"""The one tolerant reader of tables, from CSV files and workbooks, and their writer."""
