"""LIBSVM text files."""
