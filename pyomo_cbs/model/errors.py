"""The error for a model that cannot be solved."""


class UnsupportedModelError(ValueError):
    """The model holds something that cannot be solved; the message names it, and the remedy."""
