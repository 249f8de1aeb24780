"""CSV, TSV, Parquet and .xlsx files as tables. These readers deliver cells and their lines, and make no choice."""
