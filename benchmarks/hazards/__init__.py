"""Recordings that mislead a stacker, each with its truth."""
