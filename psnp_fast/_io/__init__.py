"""Readers of LIBSVM, PLINK and table files, and the writing of a file whole or not at all."""
