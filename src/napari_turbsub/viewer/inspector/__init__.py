"""The part of the Restore dock that explains a result."""
