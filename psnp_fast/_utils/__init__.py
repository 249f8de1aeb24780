"""Helpers for every layer: checks of arguments, statuses, threads, the time limit and statistical constants."""
