class Iteration:
    most_units: int
    limit: int
    effort: float
