"""Between results and napari layers. Nothing here needs Qt."""
