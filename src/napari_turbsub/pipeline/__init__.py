"""The order of work: for a picture, a corrected movie, a steady video, planes and windows."""
