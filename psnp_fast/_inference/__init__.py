"""What fits to random halves of the rows show: how stable a selection is, and how significant."""
