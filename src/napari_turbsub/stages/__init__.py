"""The stages around the models: screen, stabilise, register, fuse, sharpen."""
