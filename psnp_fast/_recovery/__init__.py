"""Recovering a signal that is only nearly sparse."""
