"""Simulated recordings that mislead a stacker. The tests use them too."""
