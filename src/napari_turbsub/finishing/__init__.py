"""The picture's blur and its colours."""
