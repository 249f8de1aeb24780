"""Compressed sensing of a signal that is only nearly sparse, by reweighted L1. Start with api.py."""
