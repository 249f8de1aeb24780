"""LIBSVM files and model files."""
