class Iteration:
    max_groups: int
    limit: int
    effort: float
