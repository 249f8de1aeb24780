"""One set of rows, prepared for the solvers, and the models that are fitted to it. Start with training.py."""
