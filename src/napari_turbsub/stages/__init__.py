"""Measuring and transforming frames. The pipeline decides what to do with the measurements."""
