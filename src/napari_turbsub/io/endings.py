"""Which file endings mean which format."""

PICTURES = {".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pnm", ".webp"}
TIFF = {".tif", ".tiff", ".btf"}
FITS = {".fits", ".fit", ".fts", ".fz"}
VIDEO = {".avi", ".mp4", ".mov", ".mkv", ".m4v", ".webm"}
STACKS = TIFF | FITS | VIDEO | {".ser", ".npy", ".zarr"}
