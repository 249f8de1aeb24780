"""From a table's columns, of any kind and with gaps, to numbers."""
