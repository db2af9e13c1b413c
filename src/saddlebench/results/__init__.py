"""From the values that jobs return to records, tables and files."""
