"""The transformation and the solver: the only writers of the user's model."""
