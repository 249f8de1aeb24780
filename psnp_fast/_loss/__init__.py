"""The objective: the smooth term f, behind the interface in base.py, and the penalty (penalty.py).

losses.py has the public losses, and families/ the kinds of model that they and the estimators share.
"""
