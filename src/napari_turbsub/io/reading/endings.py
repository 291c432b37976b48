"""Which file endings mean which format."""

PICTURES = {".png", ".apng", ".gif", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pnm", ".webp"}
LOSSY = {".jpg", ".jpeg", ".webp", ".gif", ".mp4", ".m4v", ".mov", ".webm"}
TIFF = {".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"}
FITS = {".fits", ".fit", ".fts", ".fz"}
VIDEO = {".avi", ".mp4", ".mov", ".mkv", ".m4v", ".webm", ".mts", ".m2ts", ".mpg", ".mpeg", ".wmv"}
HDF5 = {".h5", ".hdf5", ".hdf", ".nwb", ".ims"}
STACKS = TIFF | FITS | VIDEO | HDF5 | {".ser", ".npy", ".zarr", ".nd2", ".czi", ".lif"}
ZARR_HEADERS = ("zarr.json", ".zarray", ".zgroup")
