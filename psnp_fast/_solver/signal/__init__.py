"""Recovering a signal that is only nearly sparse. Start with `recover` in plan.py.

device       the matrix as the steps see it: without its dominant directions, and with its columns' lengths (device.py)
run          steps of reweighted soft thresholding, until x has settled (run.py)
determined   said of a signal if the rows alone fix it, so that least squares shows the noise (determined.py)
"""
