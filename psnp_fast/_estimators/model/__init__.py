"""What a fit leaves: one record (record.py), which predicts (predict.py), prints (summary.py) and is saved (stored.py).

attributes.py shows it as an estimator's attributes.
"""
