"""When a probability becomes a warning."""


def is_warning(was_warning: bool, probability: float, threshold: float) -> bool:
    """From the threshold until the probability is under half of it, or is not known."""
    return probability >= (threshold / 2 if was_warning else threshold)
